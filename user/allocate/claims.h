/* What each class wants of a resource, and what the bands then give it. */
#pragma once

#include "allocate/allocator.h"

/* A class wants more when it uses most of its share, or mostly has I/O waiting. */
#define HUNGRY_USE 0.8
#define HUNGRY_WAITING_IOS 0.5

/* More than a class that sends one I/O at a time can have waiting. */
#define BACKLOG_IOS 1.5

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
