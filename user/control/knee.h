/*
 * Keeps a smooth rate at the knee of the storage.
 *
 * Below its capacity a rate hardly shows in latency, and above it the queue grows by the excess for
 * as long as that lasts: 1% too much adds a millisecond in every tenth of a second. So a
 * controller's wish is taken as a change of latency to bring about, and not as the next rate.
 */
#pragma once

#include "base/base.h"

struct knee {
	double edge;	    /* the rate last found to be too much */
	double former_edge; /* a higher one from before, or 0 */
	double calm_ns;	    /* the lowest signal since */
	double last_signal_ns;
	double haste; /* grows while the steps go one way */
	double last_error_ns;
};

struct knee_request {
	double opening;
	double used;
	double wish;
	double signal_ns;
	double set_point_ns;
	double lag_s; /* from a change until it has been seen */
	double duration_s;
};

/* Gives the first opening, for storage that is saturated at this rate. */
double knee_start(struct knee *knee, double capacity, double signal_ns);

double knee_grant(struct knee *knee, const struct knee_request *request);

/* Whether more latency would buy no more throughput. */
bool knee_reached(const struct knee *knee, double opening);
