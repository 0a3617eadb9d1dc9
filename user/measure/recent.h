/* A class's I/O over the last ten seconds, as `status` reports it. */
#pragma once

#include "config/config.h"
#include "control/sample.h"
#include "measure/stats.h"

/* Whole histograms would take 20 KiB, so it has only the span of rows that has been used. */
struct recent_seconds {
	struct recent_slot *slots; /* NULL until there is I/O */
	uint32_t first_row;
	uint32_t row_count;
};

struct recent {
	struct recent_seconds kinds[TIMED_KINDS];
};

void recent_add(struct recent *recent, enum io_kind kind, const struct stats_value *period,
		uint64_t now_ns);

/* What recent_add() is about to need. */
void recent_prefetch(const struct recent *recent, enum io_kind kind, uint64_t rows,
		     uint64_t now_ns);

/* Adds to *sum the I/O from that second on, which is at most SHOWN_SECONDS ago. */
void recent_sum(const struct recent *recent, enum io_kind kind, uint64_t from_ns,
		struct stats_value *sum);

/* Adds to *sum the I/O of the last whole second. */
void recent_sum_last_second(const struct recent *recent, enum io_kind kind, uint64_t now_ns,
			    struct stats_value *sum);

void recent_free(struct recent *recent);

/* The I/O that the class's goals cover. */
void recent_covered(const struct recent *recent, const struct class_config *class, uint64_t from_ns,
		    struct stats_value *covered);

/* That, or the class's commits. */
void recent_of_goal(const struct recent *recent, const struct class_config *class,
		    const struct goal *goal, uint64_t from_ns, struct stats_value *judged);
