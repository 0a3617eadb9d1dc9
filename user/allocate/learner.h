/*
 * The allocator `learning`, after Sundaram and Shenoy (2003). Every few seconds it moves a step of
 * the total from a class that meets its goal to one that does not, and remembers what helped.
 *
 * The bands already lend what a class leaves unused, so a loan counts only once it slows its
 * lender. A lender whose clients wait for their answers sends less, and its latency rises in
 * proportion. One whose I/O arrives regardless builds a queue without end. The two look alike until
 * they are slowed, so a loan is recalled as soon as it hurts.
 */
#pragma once

#include "allocate/history.h"
#include "base/random.h"
#include "control/tally.h"

enum standing {
	STANDING_IDLE,
	STANDING_FAR_BELOW,
	STANDING_BELOW,
	STANDING_ABOVE,
	STANDING_FAR_ABOVE,
};

/* A class with a goal. */
struct learner_class {
	size_t class_id;
	struct tally tally, commits; /* of this round */
	struct usage usage;	     /* of this round */
	double of_goal;		     /* its latency in the last round */
	bool held_back;		  /* enough of its latency was at the gate for a loan to matter */
	bool may_slow;		  /* its clients seem to wait for their answers */
	unsigned int rest_rounds; /* left since its loan was recalled */

	/* The allocator sets these before each decision, as parts of the total. */
	double used;  /* over the round */
	double share; /* by the bands, if all the classes with goals want more */
	double least;
	double most;
};

struct learner {
	const struct config *config;
	const struct learning_config *settings;
	struct learner_class *classes;
	size_t count;	/* 0 where there is nothing to learn */
	int8_t *steps;	/* by class; they add up to 0 */
	uint8_t *state; /* by class: each one's standing in the last round */
	bool on_trial;	/* the steps were chosen for that state */
	bool hurts;	/* a lender is far over its goal, which ends the round */
	uint64_t elapsed_ns;
	struct history history;
	struct random random;
};

void learner_init(struct learner *learner, const struct config *config,
		  const struct resource_config *resource);
void learner_free(struct learner *learner);

/* Takes over, by class name, what was learned under a configuration that has not been freed yet. */
void learner_inherit(struct learner *learner, const struct learner *old);

void learner_observe(struct learner *learner, const struct sample *sample);

static inline bool learner_due(const struct learner *learner)
{
	return learner->count &&
	       (learner->hurts || learner->elapsed_ns >= learner->settings->period_ns);
}

/* Ends a round. Unless shares are in force, it changes none and learns nothing. */
void learner_decide(struct learner *learner, bool in_force);

/* Makes steps add up to 0, at the cost of those that moved most. */
void steps_balance(int8_t *steps, size_t count);
