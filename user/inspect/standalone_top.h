/*
 * Ranks the cgroups on each device, and a server's initiators, without a daemon. It changes no
 * setting and pins nothing, so its BPF programs end with the process, however that ends.
 */
#pragma once

#include "inspect/peers.h"
#include "measure/probe.h"
#include "workload/cgroups.h"

struct standalone_top {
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
int standalone_top_start(struct standalone_top *standalone_top, const struct storage *only);
void standalone_top_stop(struct standalone_top *standalone_top);

/* A document for status_put(). Call it as each second of the monotonic clock begins. */
json_object *standalone_top_read(struct standalone_top *standalone_top, uint64_t now_ns);
