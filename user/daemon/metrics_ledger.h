/* Running totals for the metrics. They go by name, so a reload does not set them back. */
#pragma once

#include "base/json.h"
#include "daemon/plan.h"

#define LATENCY_BOUNDS 17

/* The upper ends of the histogram's buckets. */
extern const double latency_bounds_s[LATENCY_BOUNDS];

struct latencies {
	double count;
	double within[LATENCY_BOUNDS];
	double sum_s;
};

/* One class on one resource. */
struct account {
	double ios;
	double bytes;
	double untimed_ios;
	double over_goal_s;

	/* Of the I/O that its goals cover, or of all if it has none. */
	struct latencies timed;
	double added_delay_s;

	struct latencies commits;
};

struct ledger {
	const struct plan *plan;
	struct lh_table *accounts;
	int count_after_pruning;
};

/* Adds the period that a resource of the plan has just ended. */
void ledger_add(struct ledger *ledger, const struct resource *resource);

/* All zero for a class that has had no I/O. */
const struct account *ledger_find(const struct ledger *ledger, const struct resource *resource,
				  size_t class_id);

void ledger_free(struct ledger *ledger);
