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
	uint64_t counts[HISTOGRAM_ROWS], all = 0, seen = 0;
	uint32_t row = 0;
	double rank;

	for (size_t i = 0; i < HISTOGRAM_ROWS; i++)
		all += counts[i] = histogram_row_count(histogram, i);
	rank = (double)all * percentile / 100;
	while (row < HISTOGRAM_ROWS && (!counts[row] || (double)(seen + counts[row]) < rank))
		seen += counts[row++];
	for (uint32_t bucket = row * HISTOGRAM_STEPS; bucket < HISTOGRAM_BUCKETS; bucket++) {
		seen += histogram[bucket];
		if (seen > 0 && (double)seen >= rank)
			return (bucket_start_ns(bucket) + bucket_start_ns(bucket + 1)) / 2;
	}
	return 0;
}

double histogram_count_above(const uint32_t *histogram, double latency_ns)
{
	uint32_t first = histogram_bucket((uint64_t)latency_ns);
	double start_ns = bucket_start_ns(first), end_ns = bucket_start_ns(first + 1);
	uint64_t count = 0;

	for (uint32_t bucket = first + 1; bucket % HISTOGRAM_STEPS; bucket++)
		count += histogram[bucket];
	for (uint32_t row = first / HISTOGRAM_STEPS + 1; row < HISTOGRAM_ROWS; row++)
		count += histogram_row_count(histogram, row);
	return (double)count +
	       histogram[first] * clamp((end_ns - latency_ns) / (end_ns - start_ns), 0, 1);
}

double histogram_count_shown_above(const uint32_t *histogram, double latency_ns)
{
	uint32_t bucket = histogram_bucket((uint64_t)latency_ns);
	bool is_above = (bucket_start_ns(bucket) + bucket_start_ns(bucket + 1)) / 2 > latency_ns;

	return histogram_count_above(histogram, bucket_start_ns(is_above ? bucket : bucket + 1));
}
