/* Reads percentiles and tails out of a latency histogram. */
#pragma once

#include "base/base.h"

/* The middle of the bucket that holds the percentile, or 0 if the histogram is empty. */
double histogram_percentile_ns(const uint32_t *histogram, double percentile);

/* How many samples lie above a latency. The bucket that holds it counts in proportion. */
double histogram_count_above(const uint32_t *histogram, double latency_ns);

/* The same for samples that are taken to lie in the middles of their buckets, as percentiles are.
 */
double histogram_count_shown_above(const uint32_t *histogram, double latency_ns);
