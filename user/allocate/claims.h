/* What each class wants of a resource, and what the bands then give it. */
#pragma once

#include "allocate/state.h"

static inline bool is_spare(const struct allocator *allocator, size_t id)
{
	return allocator->config->classes[id].origin == ORIGIN_SPARE;
}

/*
 * A class does not become greedy because the gate has lowered the total. So its share is judged at
 * this many times that total, unless bands say what it is at each one.
 */
static inline double claims_squeeze(const struct allocator *allocator, double total_iops)
{
	return allocator->table.bands.count ? 1 : fmax(1, ratio(allocator->peak_iops, total_iops));
}

/* Returns the claims, by class id, each with its limit. */
const struct claim *claims_divide(struct allocator *allocator, double total, enum rate_unit unit);

/* What each class with a goal can lend or borrow, from its share when all want more. */
void claims_find_leeway(struct allocator *allocator, struct rate total);

/* The lowest total that keeps each `min` that is set, and does not slow the classes with goals. */
struct floor claims_floor(struct allocator *allocator);
