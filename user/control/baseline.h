/*
 * What a class gets while it is not contended, from which its goal is derived.
 *
 * Only periods in which the neighbours are all but silent count, so the baseline follows a change
 * of the storage or the workload, and no length of contention can raise it.
 */
#pragma once

#include "control/state.h"
#include "control/tally.h"

/* Latencies of which the older count less. */
struct fading_tally {
	struct tally weighted;
	double age_s; /* since they were last halved */
};

struct baseline {
	struct derivation derivation;
	struct fading_tally quiet;
	bool is_outdated; /* a hold has begun, so a remembered figure gives way to the first new one
			   */
	uint64_t measured_ns; /* when it last had a quiet I/O */

	/* Smoothed. */
	double own_bytes_per_second;
	double others_bytes_per_second;
	double others_in_flight;
	bool is_quiet;		       /* by those */
	bool is_clear;		       /* they were seldom in the device in the last period */
	double contended_s;	       /* for which the class has been at work beside neighbours */
	struct fading_tally contended; /* while they are being held, or at the price */
	double priced_ns;	       /* the goal that the price buys; 0 unless it is being paid */
};

/* What the gate did to the neighbours in a period. */
enum neighbours {
	NEIGHBOURS_FREE,
	NEIGHBOURS_SETTLING, /* after a change, whose stall and burst say nothing */
	NEIGHBOURS_GATED,
	NEIGHBOURS_AT_PRICE,
	NEIGHBOURS_HELD, /* all but stopped, for the baseline's sake */
};

void baseline_observe(struct baseline *baseline, const struct sample *sample, size_t class_id,
		      bool is_sync, enum neighbours neighbours);

/* Whether more I/Os would hardly change it. */
bool baseline_is_firm(const struct baseline *baseline);

/* As the neighbours are held, and as they are let go. */
void baseline_begin_hold(struct baseline *baseline);
void baseline_end_hold(struct baseline *baseline);

/* UNDERIVED_NS while it is unknown. */
uint64_t baseline_goal_ns(const struct baseline *baseline);
