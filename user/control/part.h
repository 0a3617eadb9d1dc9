/*
 * The leader's part of a smooth rate. It is averaged over seconds, because what it leaves goes to
 * the neighbours, and any jitter in their rate queues at the knee.
 */
#pragma once

#include "control/window.h"

struct part {
	double iops;
	double cost; /* of one of its requests, in the neighbours' */
	double seen_s;
};

/* Returns the window's IO/s that do not count, because the leader's requests are the smaller. */
double part_observe(struct part *part, const struct window *window, const struct usage *own);

/*
 * The leader's requests come at random, and at the knee each one too many stays in the queue for
 * long. So the neighbours make room for it at once, by standing back for this long.
 */
double part_yield_ns(const struct part *part, double opening);

/* The part of their time that this takes. */
double part_yielded_share(const struct part *part, double opening);
