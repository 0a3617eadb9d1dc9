/* A class's latency over several periods, to be set against its goals. */
#pragma once

#include "config/config.h"
#include "control/sample.h"
#include "histogram.h"

struct tally {
	double ios;
	double latency_ns;
	uint64_t stalled_ns; /* as of the last period */
	uint32_t histogram[HISTOGRAM_BUCKETS];
};

/* How a class stands against the goal that it meets worst. All 0 without I/O. */
struct verdict {
	double of_goal;	  /* its latency over that goal's */
	double excess_ns; /* above the goal */
};

void tally_add(struct tally *tally, const struct waited *waited);

/* The mean for a percentile of 0. */
double tally_latency_ns(const struct tally *tally, double percentile);

struct verdict tally_verdict(const struct tally *ios, const struct tally *commits,
			     const struct class_config *class);
