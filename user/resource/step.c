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
	if (progress == GATE_BUSY || (is_quiet && governor_decision(governor)->opening == 0 &&
				      !learner_due(&allocator->learner)))
		return false;
	allocate(allocator, governor_decision(governor), limits);
	return true;
}
