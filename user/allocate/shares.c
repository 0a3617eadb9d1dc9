#include "allocate/shares.h"

#include <math.h>

/* Enough halvings to pin the level down to a part in a trillion. */
#define BISECTIONS 40

static double limit_at(const struct claim *claim, double level)
{
	return fmin(fmax(level * claim->weight, claim->min), claim->max);
}

static double used_at(const struct claim *claims, size_t count, double level)
{
	double used = 0;

	for (size_t i = 0; i < count; i++)
		used += fmin(claims[i].demand, limit_at(&claims[i], level));
	return used;
}

void share_out(double total, struct claim *claims, size_t count)
{
	double low = 0, high = 0, spare;

	for (size_t i = 0; i < count; i++)
		high = fmax(high, total / claims[i].weight);

	/* With enough for all, any one of them may take what is left. */
	spare = total - used_at(claims, count, high);
	for (int i = 0; i < BISECTIONS && spare <= 0; i++) {
		double level = (low + high) / 2;

		if (used_at(claims, count, level) > total)
			high = level;
		else
			low = level;
	}
	for (size_t i = 0; i < count; i++) {
		struct claim *claim = &claims[i];
		double limit =
			spare > 0 ? fmax(claim->demand + spare, claim->min) : limit_at(claim, low);

		claim->limit = fmin(fmin(limit, fmax(total, claim->min)), claim->max);
	}
}
