#include "control/tail.h"

#include <math.h>

#include "histogram.h"

static double bucket_start_ns(uint32_t bucket)
{
	uint32_t doublings = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;

	return ldexp(bucket - doublings * HISTOGRAM_STEPS, (int)doublings + HISTOGRAM_TICK_BITS);
}

double histogram_percentile_ns(const uint32_t *histogram, double percentile)
{
	double rank = histogram_count_above(histogram, 0) * percentile / 100, seen = 0;

	for (uint32_t bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
		seen += histogram[bucket];
		if (seen > 0 && seen >= rank)
			return (bucket_start_ns(bucket) + bucket_start_ns(bucket + 1)) / 2;
	}
	return 0;
}

double histogram_count_above(const uint32_t *histogram, double latency_ns)
{
	uint32_t first = histogram_bucket((uint64_t)latency_ns);
	double start_ns = bucket_start_ns(first), end_ns = bucket_start_ns(first + 1);
	double count = histogram[first] * clamp((end_ns - latency_ns) / (end_ns - start_ns), 0, 1);

	for (uint32_t bucket = first + 1; bucket < HISTOGRAM_BUCKETS; bucket++)
		count += histogram[bucket];
	return count;
}
