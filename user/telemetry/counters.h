/* Running totals for the metrics. They go by name, so a reload does not set them back. */
#pragma once

#include "base/json.h"
#include "resource/snapshot.h"

#define LATENCY_BOUNDS 17

/* The upper ends of the histogram's buckets. */
extern const double latency_bounds_s[LATENCY_BOUNDS];

struct latencies {
	double count;
	double within[LATENCY_BOUNDS];
	double sum_s;
};

/* One class on one resource. */
struct class_counters {
	double ios;
	double bytes;
	double untimed_ios;
	double over_goal_s;

	/* Of the I/O that its goals cover, or of all if it has none. */
	struct latencies timed;
	double added_delay_s;

	struct latencies commits;
};

struct counters {
	const struct resource_list *resources;
	struct lh_table *totals_by_name;
	int count_after_pruning;
};

/* Adds the period that a resource has just ended. */
void counters_add(struct counters *counters, const struct snapshot *resource);

/* All zero for a class that has had no I/O. */
const struct class_counters *counters_find(const struct counters *counters,
					   const struct snapshot *resource, size_t class_id);

void counters_free(struct counters *counters);
