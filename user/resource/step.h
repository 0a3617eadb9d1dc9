/* One period's decision, from a sample to limits. The daemon and the simulator both take it. */
#pragma once

#include "allocate/allocator.h"
#include "control/governor.h"

/* A broken goal ends a calm period early, but not before it has something to show. */
#define SHORTEST_PERIOD_SHARE 4

/* What the gate did with the last limits. */
enum gate_progress {
	GATE_SET,
	GATE_BUSY, /* it is still setting them, and they must not change */
	GATE_FAILED,
};

/* The allocator must have seen the sample. Decides only the opening, for a resource of many hosts.
 */
void step_control(struct governor *governor, struct allocator *allocator,
		  const struct sample *sample, enum gate_progress progress);

/*
 * The same, and then fills in limits[], by class id. Returns whether it did: not while the gate is
 * busy, nor if it stays open and `is_quiet` says that nobody has a limit.
 */
bool step_decide(struct governor *governor, struct allocator *allocator,
		 const struct sample *sample, enum gate_progress progress, bool is_quiet,
		 struct limits_value *limits);

/* Writes the derived goals into the governor's configuration. Returns whether one has changed. */
bool step_publish_goals(const struct governor *governor, struct config *config, uint64_t now_ns);
