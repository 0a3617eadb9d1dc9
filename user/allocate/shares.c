/* The bands are filled to a level, which bisection raises until the total is used. */
#include "allocate/shares.h"

#include <math.h>

/* Enough halvings to pin the level down to a part in 10^15. */
#define BISECTIONS 50

static double worth_of(const struct claim *claim)
{
	return claim->worth > 0 ? claim->worth : 1;
}

/* Below level 0, what was moved to a claim shrinks by its weight, to make room for minimums. */
static double limit_at(const struct bands *bands, const struct claim *claim, double level)
{
	double share = 0, first = 0, start = 0;

	for (size_t i = 0; i < bands->count && level > start; i++) {
		share += claim->parts ? claim->parts[i] * (fmin(level, bands->ends[i]) - start) : 0;
		first = i ? first : share;
		start = bands->ends[i];
	}
	if (level > start || level < 0)
		share += claim->weight * (level - start);
	share = fmax(share * worth_of(claim) + claim->moved, first * worth_of(claim));
	return clamp(share, fmin(claim->min, claim->max), claim->max);
}

static double used_at(const struct bands *bands, const struct claim *claims, size_t count,
		      double level)
{
	double used = 0;

	for (size_t i = 0; i < count; i++) {
		if (claims[i].demand > 0)
			used += fmin(claims[i].demand, limit_at(bands, &claims[i], level));
	}
	return used;
}

/*
 * How far the level must rise for the slowest to gain the whole total. NULL is the weights' band.
 */
static double width_for(double total, const struct claim *claims, size_t count, const size_t *band)
{
	double width = 0;

	for (size_t i = 0; i < count; i++) {
		const struct claim *claim = &claims[i];
		double part = !band ? claim->weight : claim->parts ? claim->parts[*band] : 0;

		width = fmax(width, ratio(total + fabs(claim->moved), part * worth_of(claim)));
	}
	return width;
}

void share_by_bands(double total, const struct bands *given, struct claim *claims, size_t count)
{
	double high = width_for(total, claims, count, NULL), low = -high, spare;
	struct bands bands = *given;

	/* A band without end has one where its classes have all that they can use. */
	if (bands.count) {
		size_t last = bands.count - 1;

		if (isinf(bands.ends[last]))
			bands.ends[last] = (last ? bands.ends[last - 1] : 0) +
					   width_for(total, claims, count, &last);
		high += bands.ends[last];
	}

	/* With enough for all, any one of them may take what is left. */
	spare = total - used_at(&bands, claims, count, high);
	for (int i = 0; i < BISECTIONS && spare <= 0; i++) {
		double level = (low + high) / 2;

		if (used_at(&bands, claims, count, level) > total)
			high = level;
		else
			low = level;
	}
	for (size_t i = 0; i < count; i++) {
		struct claim *claim = &claims[i];
		double limit = spare > 0 ? fmax(claim->demand + spare, claim->min)
					 : limit_at(&bands, claim, low);

		claim->limit = fmin(fmin(limit, fmax(total, claim->min)), claim->max);
	}
}

void share_out(double total, struct claim *claims, size_t count)
{
	share_by_bands(total, &(struct bands){}, claims, count);
}
