/*
 * The cap on request size. No gate can take back a request that it has let through, so while the
 * neighbours' requests are too long for the goal, the kernel is told to cut them up.
 */
#pragma once

#include "base/base.h"

/* Below four pages, the cost of each request outweighs its transfer on any storage. */
#define MIN_CAP_BYTES 16384

struct size_cap {
	uint32_t bytes; /* 0 for none */
	uint64_t needless_ns;
};

/* Lowers the cap if requests of this size break the goal. Returns whether it did. */
bool size_cap_tighten(struct size_cap *cap, double request_bytes, double bytes_per_second,
		      double goal_ns);

/* Lifts the cap once the neighbours' requests have been well under it for a while. */
void size_cap_relax(struct size_cap *cap, double request_bytes, uint64_t duration_ns);
