#include "allocate/history.h"

#include <string.h>

#include "base/memory.h"

/* Every state of three classes, and a bound on the memory that thousands of classes take. */
#define MAX_LESSONS 256
#define MAX_HISTORY_BYTES ((size_t)4 << 20)

static void lesson_free(struct lesson *lesson)
{
	for (size_t i = 0; i < lesson->trial_count; i++)
		free(lesson->trials[i].steps);
	free(lesson->trials);
	free(lesson->state);
}

static bool is_full(const struct history *history)
{
	return history->lesson_count == MAX_LESSONS ||
	       history->lesson_count * history->class_count * history->max_trials >
		       MAX_HISTORY_BYTES;
}

struct lesson *history_meet(struct history *history, const uint8_t *state)
{
	struct lesson *oldest = NULL;

	history->meetings++;
	for (size_t i = 0; i < history->lesson_count; i++) {
		struct lesson *lesson = &history->lessons[i];

		if (memcmp(lesson->state, state, history->class_count) == 0) {
			lesson->last_met = history->meetings;
			return lesson;
		}
		if (!oldest || lesson->last_met < oldest->last_met)
			oldest = lesson;
	}
	if (oldest && is_full(history))
		lesson_free(oldest);
	else
		oldest = APPEND(history->lessons, history->lesson_count);
	*oldest = (struct lesson){
		.state = memcpy(must_calloc(history->class_count, 1), state, history->class_count),
		.last_met = history->meetings,
	};
	return oldest;
}

void history_record(struct history *history, const uint8_t *state, const int8_t *steps,
		    double excess_ns)
{
	struct lesson *lesson = history_meet(history, state);
	struct trial *worst = NULL;

	for (size_t i = 0; i < lesson->trial_count; i++) {
		struct trial *trial = &lesson->trials[i];

		if (memcmp(trial->steps, steps, history->class_count) == 0) {
			trial->excess_ns += (excess_ns - trial->excess_ns) * (1 - history->memory);
			return;
		}
		if (!worst || trial->excess_ns > worst->excess_ns)
			worst = trial;
	}
	if (!worst || lesson->trial_count < history->max_trials) {
		worst = APPEND(lesson->trials, lesson->trial_count);
		worst->steps = must_calloc(history->class_count, 1);
	} else if (worst->excess_ns < excess_ns) {
		return;
	}
	memcpy(worst->steps, steps, history->class_count);
	worst->excess_ns = excess_ns;
}

void history_free(struct history *history)
{
	for (size_t i = 0; i < history->lesson_count; i++)
		lesson_free(&history->lessons[i]);
	free(history->lessons);
}
