/*
 * The latency histogram's layout, shared by BPF and user space.
 *
 * Each doubling of latency has a row of 16 buckets of equal width, so a bucket's middle is
 * within 3.2% of anything in it, from 1 us to 137 s. Below that range buckets are 64 ns wide; the
 * last bucket takes everything above it.
 */
#pragma once

#include <linux/types.h>

#define HISTOGRAM_TICK_BITS 6
#define HISTOGRAM_STEP_BITS 4
#define HISTOGRAM_STEPS (1U << HISTOGRAM_STEP_BITS)
#define HISTOGRAM_ROWS 28
#define HISTOGRAM_BUCKETS (HISTOGRAM_ROWS * HISTOGRAM_STEPS)

static inline __u32 histogram_bucket(__u64 latency_ns)
{
	__u64 ticks = latency_ns >> HISTOGRAM_TICK_BITS;
	__u32 doublings = 0;

	if (ticks >> 31)
		return HISTOGRAM_BUCKETS - 1;

	/* BPF cannot count leading zeros, so bisect until one step's worth of bits is left. */
	for (__u32 shift = 16; shift; shift /= 2) {
		if (ticks >> shift >= HISTOGRAM_STEPS) {
			ticks >>= shift;
			doublings += shift;
		}
	}
	return doublings * HISTOGRAM_STEPS + (__u32)ticks;
}

/* In integers and of a fixed length, so that compilers use vector instructions. */
static inline __u32 histogram_row_count(const __u32 *histogram, __u64 row)
{
	__u32 count = 0;

	for (__u64 i = 0; i < HISTOGRAM_STEPS; i++)
		count += histogram[row * HISTOGRAM_STEPS + i];
	return count;
}

static inline void histogram_row_add(__u32 *restrict sum, const __u32 *restrict part)
{
	for (__u64 i = 0; i < HISTOGRAM_STEPS; i++)
		sum[i] += part[i];
}
