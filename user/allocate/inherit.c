/*
 * Carries what a learner knows over to a new configuration, in which classes may have come or gone.
 */
#include <string.h>

#include "allocate/learner.h"
#include "base/memory.h"

#define NOT_INHERITED SIZE_MAX

static const char *class_name(const struct learner *learner, size_t i)
{
	return learner->config->classes[learner->classes[i].class_id].name;
}

/* Most classes keep their places, so the search starts there. */
static size_t former_place(const struct learner *learner, const struct learner *old, size_t i)
{
	for (size_t offset = 0; offset < old->count; offset++) {
		size_t place = (i + offset) % old->count;

		if (strcmp(class_name(old, place), class_name(learner, i)) == 0)
			return place;
	}
	return NOT_INHERITED;
}

static void carry_steps(const struct learner *learner, const struct learner *old,
			const size_t *places, const int8_t *old_steps, int8_t *steps)
{
	double scale = old->settings->step / learner->settings->step;

	for (size_t i = 0; i < learner->count; i++)
		steps[i] = (int8_t)(places[i] == NOT_INHERITED
					    ? 0
					    : lround(clamp(scale * old_steps[places[i]], INT8_MIN,
							   INT8_MAX)));
	steps_balance(steps, learner->count);
}

void learner_inherit(struct learner *learner, const struct learner *old)
{
	AUTO_FREE size_t *places = NULL;
	AUTO_FREE uint8_t *state = NULL;
	AUTO_FREE int8_t *steps = NULL;

	if (!learner->count || !old->count)
		return;
	places = must_calloc(learner->count, sizeof(*places));
	state = must_calloc(learner->count, sizeof(*state));
	steps = must_calloc(learner->count, sizeof(*steps));
	for (size_t i = 0; i < learner->count; i++)
		places[i] = former_place(learner, old, i);
	carry_steps(learner, old, places, old->steps, learner->steps);

	for (size_t n = 0; n < old->history.lesson_count && learner->history.max_trials; n++) {
		const struct lesson *lesson = &old->history.lessons[n];

		for (size_t i = 0; i < learner->count; i++)
			state[i] = places[i] == NOT_INHERITED ? STANDING_IDLE
							      : lesson->state[places[i]];
		for (size_t t = 0; t < lesson->trial_count; t++) {
			carry_steps(learner, old, places, lesson->trials[t].steps, steps);
			history_record(&learner->history, state, steps,
				       lesson->trials[t].excess_ns);
		}
	}
}
