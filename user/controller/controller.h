/* Controllers: each turns an observed latency into the next opening. */
#pragma once

#include "config/config.h"

/* Less than any gate keeps in flight, and more than any storage serves. */
#define MIN_OPENING 0.001
#define MAX_OPENING 1e9

/* All the figures are positive. */
struct observation {
	double latency_ns;
	double set_point_ns;
	double opening;	      /* the one that the workloads used while that latency was seen */
	uint64_t duration_ns; /* over which it was seen */
	const struct resource_config *settings;
};

struct controller {
	size_t state_bytes; /* zeroed state is a fresh start */
	double (*step)(void *state, const struct observation *seen);
};

extern const struct controller adaptive_controller, integral_controller, pid_controller,
	autogain_controller;

const struct controller *controller_of(enum controller_kind kind);

/*
 * Whether the opening in use is the one wished for, but for the gate's rounding. A controller that
 * sums small steps keeps its own sum while it is, so that the rounding does not swallow them.
 */
bool opening_followed(double wished, const struct observation *seen);
