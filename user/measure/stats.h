/*
 * Sums and differences of totals. They go only through the rows of a histogram that changed_rows
 * names, which are a handful.
 */
#pragma once

#include "base/base.h"
#include "maps.h"

/* For each set bit of `rows`, lowest first. */
#define FOR_EACH_ROW(row, rows)                                                                    \
	for (uint64_t left = (rows), row; left && ((row) = (uint64_t)__builtin_ctzll(left), true); \
	     left &= left - 1)

void stats_clear(struct stats_value *stats);
void stats_prefetch(const struct stats_value *stats, uint64_t rows);
void stats_add(struct stats_value *sum, const struct stats_value *part);

/*
 * Brings `totals` up to a new reading, and turns that into the difference. in_flight_ios and
 * busy_since_ns are no running totals, and are kept as they are.
 */
void stats_advance(struct stats_value *totals, struct stats_value *reading);

double stats_mean_ns(const struct stats_value *totals);

/* The mean for a percentile of 0. */
double stats_statistic_ns(const struct stats_value *stats, double percentile);
