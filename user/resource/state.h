/* The state that a governor puts its resource in. */
#pragma once

#include "control/governor.h"

enum state {
	STATE_IDLE,
	STATE_OPEN,
	STATE_HOLDING,
	STATE_UNREACHABLE,
	STATE_VIOLATED,
	STATES,
};

const char *state_name(enum state state);

/* Gives the goal that is in that state, or NULL if no class with a goal is active. */
const struct guard *state_find(const struct governor *governor, uint64_t last_io_ns,
			       uint64_t now_ns, enum state *state);
