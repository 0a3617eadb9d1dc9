#include "control/part.h"

#include <math.h>

#define MEMORY_S 2.0

/* Room comes one backlog late, when the spare capacity has made some of it already. */
#define YIELDED_TURNS 0.5

double part_observe(struct part *part, const struct window *window, const struct usage *own)
{
	double duration_s = seconds(window->duration_ns), iops = own->metered_ios / duration_s;
	double size_ratio = ratio(ratio(own->bytes, own->requests),
				  window_neighbour_request_bytes(window, own));
	double weight;

	part->seen_s = fmin(MEMORY_S, part->seen_s + duration_s);
	weight = fmin(1, duration_s / part->seen_s);
	part->iops += (iops - part->iops) * weight;

	/*
	 * Size costs nothing on a disk that seeks, and is all the cost on flash. This lies halfway.
	 */
	if (size_ratio > 0)
		part->cost += (fmin(1, sqrt(size_ratio)) - part->cost) * weight;
	else if (part->cost == 0)
		part->cost = 1;
	return iops * (1 - part->cost);
}

double part_yield_ns(const struct part *part, double opening)
{
	return YIELDED_TURNS * part->cost * NSEC_PER_SEC /
	       fmax(1, fmax(opening, part->cost * part->iops));
}

double part_yielded_share(const struct part *part, double opening)
{
	return part_yield_ns(part, opening) * part->iops / NSEC_PER_SEC;
}
