#include "control/size.h"

#include <math.h>

/* With this many requests served within the goal, one more or less is a fine enough step. */
#define REQUESTS_PER_GOAL 8

#define MAX_CAP_BYTES (1U << 30)

/* Setting the cap freezes the queue, so it must make a difference, and it stays a while. */
#define WORTHWHILE_CUT 1.5
#define NEEDLESS_NS (10 * NSEC_PER_SEC)

bool size_cap_tighten(struct size_cap *cap, double request_bytes, double bytes_per_second,
		      double goal_ns)
{
	double fits_bytes = bytes_per_second * goal_ns / NSEC_PER_SEC / REQUESTS_PER_GOAL;
	double bytes = exp2(floor(log2(clamp(fits_bytes, MIN_CAP_BYTES, MAX_CAP_BYTES))));

	if (request_bytes < WORTHWHILE_CUT * fmax(bytes, fits_bytes) ||
	    (cap->bytes && bytes >= cap->bytes))
		return false;
	*cap = (struct size_cap){ .bytes = (uint32_t)bytes };
	return true;
}

void size_cap_relax(struct size_cap *cap, double request_bytes, uint64_t duration_ns)
{
	if (request_bytes > (double)cap->bytes / 2)
		cap->needless_ns = 0;
	else if (request_bytes > 0)
		cap->needless_ns += duration_ns;
	if (cap->needless_ns >= NEEDLESS_NS)
		*cap = (struct size_cap){};
}
