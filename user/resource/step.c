#include "resource/step.h"
#include "allocate/claims.h"

void step_control(struct governor *governor, struct allocator *allocator,
		  const struct sample *sample, enum gate_progress progress)
{
	if (progress == GATE_BUSY) {
		governor_wait(governor, sample);
		return;
	}
	if (progress == GATE_FAILED)
		governor_disregard(governor, sample);
	governor_step(governor, sample,
		      governor_is_calm(governor) ? (struct floor){} : claims_floor(allocator));
}

bool step_decide(struct governor *governor, struct allocator *allocator,
		 const struct sample *sample, enum gate_progress progress, bool is_quiet,
		 struct limits_value *limits)
{
	step_control(governor, allocator, sample, progress);
	if (progress == GATE_BUSY ||
	    (is_quiet && governor_decision(governor)->opening == 0 &&
	     governor_decision(governor)->held_iops == 0 && !learner_due(&allocator->learner)))
		return false;
	allocate(allocator, governor_decision(governor), limits);
	return true;
}

bool step_publish_goals(const struct governor *governor, struct config *config, uint64_t now_ns)
{
	bool has_changed = false;

	for (size_t i = governor_next_derived(governor, 0); i != NO_GOAL;
	     i = governor_next_derived(governor, i + 1)) {
		struct goal_status status = governor_goal(governor, i, now_ns);
		struct class_config *class = &config->classes[status.class_id];

		for (struct goal *goal = class->goals; goal < class->goals + class->goal_count;
		     goal++) {
			if (goal->is_derived && goal->is_sync == status.goal.is_sync) {
				has_changed |= goal->latency_ns != status.goal.latency_ns;
				goal->latency_ns = status.goal.latency_ns;
			}
		}
	}
	return has_changed;
}
