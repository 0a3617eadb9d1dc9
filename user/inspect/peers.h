/*
 * What a storage server's initiators read and write, from TCP's own counters. Timing their requests
 * would take filters on the interfaces.
 */
#pragma once

#include "base/json.h"
#include "network/exports.h"

struct peers {
	const struct storage *only; /* NULL for all that is exported */
	struct exports exports;
	uint64_t scanned_ns;
	struct sockets sockets; /* as last read */
	uint64_t read_ns;
};

/* Takes the counters that the next peers_put() starts from. */
void peers_read(struct peers *peers, uint64_t now_ns);

/*
 * If there are initiators, adds to a ranking of resources one that ranks them by their bytes since
 * the last call.
 */
void peers_put(struct peers *peers, uint64_t now_ns, json_object *resources);

void peers_free(struct peers *peers);
