/*
 * Divides a total among claims, by filling bands in order.
 *
 * Minimums, weights and maximums are bands too. A claim's minimum is a band that is always full,
 * its weight is its part of a last band without end, and its maximum is where it leaves them all.
 */
#pragma once

#include "config/config.h"

/* A class wants more when it uses most of its share, or mostly has I/O waiting. */
#define HUNGRY_USE 0.8
#define HUNGRY_WAITING_IOS 0.5

/* More than a class that sends one I/O at a time can have waiting. */
#define BACKLOG_IOS 1.5

struct bands {
	double ends[MAX_BANDS_PER_RESOURCE]; /* rising; the last may be INFINITY */
	size_t count;
};

struct claim {
	double demand; /* INFINITY for one that takes all it can get */
	double weight;
	double min;
	double max;	     /* INFINITY for none */
	const double *parts; /* of each band; NULL for none of any */
	double worth;	     /* of one unit of the bands, in the total's unit; 0 stands for 1 */
	double moved;	     /* to it from the others; never out of its part of the first band */
	double limit;	     /* the result */
};

/*
 * What one claim leaves unused goes to those that are next in the bands. A limit may be above its
 * claim's demand, so that the claim can grow at once; what the claims will use of their limits
 * adds up to the total. Minimums are kept even when they exceed the total.
 */
void share_by_bands(double total, const struct bands *given, struct claim *claims, size_t count);

/* With no bands but those of the minimums, weights and maximums. */
void share_out(double total, struct claim *claims, size_t count);
