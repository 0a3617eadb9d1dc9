/* What a trace comes to, over its whole length. */
#pragma once

#include "view/page.h"
#include "view/trace_reader.h"

struct summary {
	double start_s, end_s;
	double recorded_s; /* without the gaps */
	double count, bytes;
	double mean_us, added_delay_us;
	double typical_p99_us;	   /* the median of the periods with I/O */
	const struct timing *goal; /* of the last period that has one, or NULL */
	double judged_s;	   /* with I/O, and a goal whose statistic the trace has */
	double over_goal_s;
};

struct summary summarise(const struct series *series, enum subject subject);

/* Whether the class has had any of that subject, or a goal for it. */
static inline bool summary_matters(const struct summary *summary)
{
	return summary->count > 0 || summary->goal;
}

/* "p99 5 ms", or nothing. */
struct words goal_of(const struct summary *summary);

/* The states and the opening are the same in every class's rows; this one has the most. */
const struct series *longest_series(const struct recorded_resource *resource);

/* "depth", or "observe, then depth". */
struct words gates_of(const struct series *series);

/* Of the statistics that a trace has, the one nearest to a goal's: 0 for the mean, 50 or 99. */
double recorded_percentile(double goal_percentile);
double timing_latency_us(const struct timing *timing, double percentile);

void summary_put(const struct recorded_resource *resource, struct page *page);
