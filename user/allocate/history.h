/*
 * What the learner remembers: for each state that has occurred, the allocations that did best.
 *
 * A state is one byte for each class with a goal, and so is an allocation: the steps that the class
 * has borrowed, or lent if negative.
 */
#pragma once

#include "base/base.h"

struct trial {
	int8_t *steps;
	double excess_ns; /* smoothed over the times that it was tried */
};

struct lesson {
	uint8_t *state;
	struct trial *trials;
	size_t trial_count;
	size_t searched; /* how far an exhaustive search has come */
	uint64_t last_met;
};

struct history {
	size_t class_count;
	size_t max_trials; /* of one state; at least 1 */
	double memory;
	struct lesson *lessons;
	size_t lesson_count;
	uint64_t meetings;
};

/* Makes the lesson if there is none, in place of the one met longest ago if there is no room. */
struct lesson *history_meet(struct history *history, const uint8_t *state);

void history_record(struct history *history, const uint8_t *state, const int8_t *steps,
		    double excess_ns);
void history_free(struct history *history);
