/* The gate `observe`: it enforces nothing, and the limits map shows what `cap` would do first. */
#include "gate/gate.h"

static int observe_check(const struct site *site)
{
	(void)site;
	return 0;
}

const struct gate observe_gate = {
	.kind = GATE_OBSERVE,
	.traits = { .rate = { .unit = OPENING_IOPS, .least = 1 }, .passive = true },
	.check = observe_check,
};
