#include "allocate/learner.h"

#include <string.h>

#include "allocate/shares.h"
#include "base/memory.h"

/* Within this part of its goal, a class is just below or just above it. */
#define NEAR_GOAL 0.2

/* How often a neighbour of the best allocation is tried, in case that is underrated. */
#define EXPLORATION 0.05

/* A loan that fails spoils about a round. Trying again this seldom costs 2% of a lender's time. */
#define REST_ROUNDS 50

/* More than the allocations of three classes in steps of 5%. */
#define EXHAUSTIVE_TRIALS 1024

void learner_init(struct learner *learner, const struct config *config,
		  const struct resource_config *resource)
{
	const struct learning_config *settings = &resource->learning;

	*learner = (struct learner){ .config = config,
				     .settings = settings,
				     .random = random_seeded(0) };
	for (size_t id = 0; id < config->class_count && resource->allocator == ALLOCATOR_LEARNING;
	     id++) {
		if (config->classes[id].goal_count && class_applies(&config->classes[id], resource))
			APPEND(learner->classes, learner->count)->class_id = id;
	}
	if (learner->count < 2) {
		learner->count = 0;
		return;
	}
	learner->steps = must_calloc(learner->count, sizeof(*learner->steps));
	learner->state = must_calloc(learner->count, sizeof(*learner->state));
	learner->history = (struct history){
		.class_count = learner->count,
		.max_trials = settings->search == SEARCH_EXHAUSTIVE ? EXHAUSTIVE_TRIALS
								    : settings->history,
		.memory = settings->memory,
	};
}

void learner_free(struct learner *learner)
{
	history_free(&learner->history);
	free(learner->classes);
	free(learner->steps);
	free(learner->state);
}

static enum standing standing_of(double of_goal)
{
	if (of_goal == 0)
		return STANDING_IDLE;
	if (of_goal <= 1)
		return of_goal <= 1 - NEAR_GOAL ? STANDING_FAR_BELOW : STANDING_BELOW;
	return of_goal <= 1 + NEAR_GOAL ? STANDING_ABOVE : STANDING_FAR_ABOVE;
}

static struct verdict verdict_of(const struct learner *learner, const struct learner_class *class)
{
	return tally_verdict(&class->tally, &class->commits,
			     &learner->config->classes[class->class_id]);
}

void learner_observe(struct learner *learner, const struct sample *sample)
{
	learner->elapsed_ns += sample->duration_ns;
	for (size_t i = 0; i < learner->count; i++) {
		struct learner_class *class = &learner->classes[i];

		tally_add(&class->tally, &sample->classes[class->class_id].waited);
		tally_add(&class->commits, &sample->classes[class->class_id].sync);
		usage_add(&class->usage, &sample->classes[class->class_id].usage);
		if (learner->steps[i] < 0 && learner->settings->search == SEARCH_GUIDED)
			learner->hurts |= verdict_of(learner, class).of_goal > 1 + NEAR_GOAL;
	}
}

void steps_balance(int8_t *steps, size_t count)
{
	long sum = 0;

	for (size_t i = 0; i < count; i++)
		sum += steps[i];
	while (sum) {
		int sign = sum > 0 ? 1 : -1;
		size_t most = 0;

		for (size_t i = 1; i < count; i++)
			most = sign * steps[i] > sign * steps[most] ? i : most;
		steps[most] = (int8_t)(steps[most] - sign);
		sum -= sign;
	}
}

/*
 * A class that queues and yet meets its goal has shown that it can be slowed. One that keeps
 * several I/Os under way is worth a try. A lighter one has little to give, and soon suffers for it.
 */
static bool may_slow(const struct learner_class *class, double round_ns)
{
	return class->usage.wait_ns >= HUNGRY_WAITING_IOS * round_ns ||
	       (class->usage.latency_ns >= BACKLOG_IOS * round_ns && !class->rest_rounds);
}

/* Scores the last choice by the summed excess over the goals, and takes the new state. */
static void close_round(struct learner *learner)
{
	double excess_ns = 0;

	for (size_t i = 0; i < learner->count; i++) {
		struct learner_class *class = &learner->classes[i];
		struct verdict verdict = verdict_of(learner, class);

		class->of_goal = verdict.of_goal;
		class->held_back = class->usage.wait_ns >= NEAR_GOAL * class->usage.latency_ns;
		class->may_slow = may_slow(class, (double)learner->elapsed_ns);
		class->rest_rounds -= class->rest_rounds > 0;
		class->tally = class->commits = (struct tally){};
		class->usage = (struct usage){};
		excess_ns += verdict.excess_ns;
	}
	if (learner->on_trial && learner->history.max_trials)
		history_record(&learner->history, learner->state, learner->steps, excess_ns);
	for (size_t i = 0; i < learner->count; i++)
		learner->state[i] = (uint8_t)standing_of(learner->classes[i].of_goal);
	learner->elapsed_ns = 0;
	learner->on_trial = learner->hurts = false;
}

static bool is_over(const struct learner *learner, size_t i)
{
	return learner->state[i] >= STANDING_ABOVE;
}

/* Share does nothing for a class whose latency is in the storage. That is for the controller. */
static bool needs_share(const struct learner *learner, size_t i)
{
	return is_over(learner, i) && learner->classes[i].held_back;
}

static double share_at(const struct learner *learner, size_t i, int steps)
{
	return learner->classes[i].share + steps * learner->settings->step;
}

static bool may_hold(const struct learner *learner, size_t i, int steps)
{
	double share = share_at(learner, i, steps);

	return share >= learner->classes[i].least && share <= learner->classes[i].most;
}

/* It does not slow its lender, or its borrower is idle. */
static bool is_empty_loan(const struct learner *learner, size_t i, int steps)
{
	return steps &&
	       (learner->state[i] == STANDING_IDLE ||
		(steps < 0 && learner->classes[i].used < HUNGRY_USE * share_at(learner, i, steps)));
}

/*
 * By Little's law, the same clients at a lower rate wait longer in proportion. They are to stay far
 * below their goal, or the controller closes the gate on everyone for their sake.
 */
static bool can_go_down_to(const struct learner *learner, size_t i, int steps)
{
	const struct learner_class *class = &learner->classes[i];
	double share = share_at(learner, i, steps);

	return !is_over(learner, i) && class->used * class->of_goal <= (1 - NEAR_GOAL) * share &&
	       (steps >= 0 || (class->may_slow && share >= class->least));
}

/* A step that only takes unused share changes nothing, so the offer runs on to one that does. */
static int steps_offered(const struct learner *learner, size_t i)
{
	int steps = (int)learner->steps[i];

	while (can_go_down_to(learner, i, steps - 1)) {
		if (share_at(learner, i, --steps) <= learner->classes[i].used)
			break;
	}
	return steps < 0 && is_empty_loan(learner, i, steps) ? 0 : learner->steps[i] - steps;
}

/* From the class that is furthest below its goal to the one that is furthest above. */
static void take_step(struct learner *learner)
{
	const struct learner_class *classes = learner->classes;
	size_t none = learner->count, lender = none, borrower = none;

	for (size_t i = 0; i < learner->count; i++) {
		if (steps_offered(learner, i) &&
		    (lender == none || classes[i].of_goal < classes[lender].of_goal))
			lender = i;
		if (needs_share(learner, i) && may_hold(learner, i, learner->steps[i] + 1) &&
		    (borrower == none || classes[i].of_goal > classes[borrower].of_goal))
			borrower = i;
	}
	if (lender == none || borrower == none)
		return;
	for (int left = steps_offered(learner, lender);
	     left && may_hold(learner, borrower, learner->steps[borrower] + 1); left--) {
		learner->steps[lender]--;
		learner->steps[borrower]++;
	}
}

/* It gives the classes over their goals more than they have, out of what the others can spare. */
static bool would_help(const struct learner *learner, const int8_t *steps)
{
	bool helps = false;

	for (size_t i = 0; i < learner->count; i++) {
		if ((steps[i] < learner->steps[i] && !can_go_down_to(learner, i, steps[i])) ||
		    is_empty_loan(learner, i, steps[i]))
			return false;
		helps |= needs_share(learner, i) && steps[i] > learner->steps[i];
	}
	return helps;
}

/* Returns whether the lesson has an allocation to go to. */
static bool jump_to_best(struct learner *learner, const struct lesson *lesson)
{
	bool guided = learner->settings->search == SEARCH_GUIDED;
	const struct trial *best = NULL;

	for (size_t i = 0; i < lesson->trial_count; i++) {
		const struct trial *trial = &lesson->trials[i];

		if ((!best || trial->excess_ns < best->excess_ns) &&
		    (!guided || would_help(learner, trial->steps)))
			best = trial;
	}
	if (best)
		memcpy(learner->steps, best->steps, learner->count);
	return best;
}

/* No class misses its goal for having lent, and no loan outlasts its use. */
static void end_loans(struct learner *learner)
{
	for (size_t i = 0; i < learner->count; i++) {
		bool recalled = learner->steps[i] < 0 && is_over(learner, i);

		if (recalled)
			learner->classes[i].rest_rounds = REST_ROUNDS;
		if (recalled || is_empty_loan(learner, i, learner->steps[i]))
			learner->steps[i] = 0;
	}
	steps_balance(learner->steps, learner->count);
}

static void search_guided(struct learner *learner)
{
	size_t over = 0;

	for (size_t i = 0; i < learner->count; i++)
		over += is_over(learner, i);
	if (!over || over == learner->count)
		return;
	if (!learner->history.max_trials ||
	    !jump_to_best(learner, history_meet(&learner->history, learner->state)) ||
	    random_uniform(&learner->random) < EXPLORATION)
		take_step(learner);
	learner->on_trial = true;
}

/* Counts through every allocation, whatever the state says, and only then takes the best. */
static void search_exhaustively(struct learner *learner)
{
	struct lesson *lesson = history_meet(&learner->history, learner->state);
	size_t reach = (size_t)(1 / learner->settings->step), last = learner->count - 1;
	size_t end = (size_t)pow((double)(2 * reach + 1), (double)last);
	AUTO_FREE int8_t *steps = must_calloc(learner->count, sizeof(*steps));

	learner->on_trial = true;
	while (lesson->searched < end) {
		size_t digits = lesson->searched++;
		bool possible = true;
		int sum = 0;

		for (size_t i = 0; i <= last; i++, digits /= 2 * reach + 1) {
			int held = i < last ? (int)(digits % (2 * reach + 1)) - (int)reach : -sum;

			possible &= may_hold(learner, i, held);
			steps[i] = (int8_t)held;
			sum += held;
		}
		if (possible) {
			memcpy(learner->steps, steps, learner->count);
			return;
		}
	}
	jump_to_best(learner, lesson);
}

void learner_decide(struct learner *learner, bool in_force)
{
	learner->on_trial &= in_force;
	close_round(learner);
	if (learner->settings->search == SEARCH_GUIDED) {
		end_loans(learner);
		if (in_force)
			search_guided(learner);
	} else if (in_force) {
		search_exhaustively(learner);
	}
}
