/* Seeded random numbers: the C library's 48-bit generator, whose sequence POSIX fixes. */
#pragma once

#include <math.h>

#include "base/base.h"

struct random {
	unsigned short state[3];
};

/* Neighbouring seeds give unrelated sequences: the multiplier is 2^64 over the golden ratio. */
static inline struct random random_seeded(uint64_t seed)
{
	uint64_t mixed = (seed + 1) * UINT64_C(0x9e3779b97f4a7c15);

	mixed = (mixed ^ mixed >> 32) * UINT64_C(0x9e3779b97f4a7c15);
	return (struct random){ { (unsigned short)(mixed >> 16), (unsigned short)(mixed >> 32),
				  (unsigned short)(mixed >> 48) } };
}

/* From 0 up to, but not including, 1. */
static inline double random_uniform(struct random *random)
{
	return erand48(random->state);
}

static inline double random_exponential(struct random *random, double mean)
{
	return -mean * log(1 - random_uniform(random));
}

/* A lognormal factor with a mean of 1, and this standard deviation. */
static inline double random_factor(struct random *random, double deviation)
{
	double variance = log1p(deviation * deviation);
	double radius = sqrt(random_exponential(random, 2 * variance));

	return exp(radius * cos(2 * M_PI * random_uniform(random)) - variance / 2);
}
