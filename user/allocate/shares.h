/* Divides a total among claims by weight, within each one's minimum and maximum. */
#pragma once

#include "base/base.h"

struct claim {
	double demand; /* INFINITY for one that takes all it can get */
	double weight;
	double min;
	double max;   /* INFINITY for none */
	double limit; /* the result */
};

/*
 * What one claim leaves unused goes to the others. A limit may be above its claim's demand, so
 * that the claim can grow at once; what the claims will use of their limits adds up to the total.
 * Minimums are kept even when they exceed the total.
 */
void share_out(double total, struct claim *claims, size_t count);
