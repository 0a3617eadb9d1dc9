/* Controllers: each turns an observed latency into the next opening. */
#pragma once

#include "config/config.h"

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

extern const struct controller adaptive_controller, pid_controller;

const struct controller *controller_of(enum controller_kind kind);
