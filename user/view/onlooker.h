/*
 * Ranks the cgroups on each device, and a server's initiators, without a daemon. It changes no
 * setting and pins nothing, so its BPF programs end with the process, however that ends.
 */
#pragma once

#include "discover/cgroups.h"
#include "measure/probe.h"
#include "view/peers.h"

struct onlooker {
	const struct storage *only; /* NULL for every device */
	struct hierarchy hierarchy;
	struct probe probe;
	uint32_t resource_id;
	uint64_t started_ns;
	struct device *devices;
	size_t device_count;
	struct sender *senders; /* by rising class id */
	size_t sender_count;
	uint32_t last_class_id;
	struct peers peers;
};

/* Stop it even after a failure. */
int onlooker_start(struct onlooker *onlooker, const struct storage *only);
void onlooker_stop(struct onlooker *onlooker);

/* A document for status_put(). Call it as each second of the monotonic clock begins. */
json_object *onlooker_read(struct onlooker *onlooker, uint64_t now_ns);
