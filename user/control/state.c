#include "control/state.h"

const char *state_name(enum state state)
{
	static const char *const names[] = { "idle", "open", "holding", "unreachable", "violated" };

	return names[state];
}

const char *baseline_source_name(enum baseline_source source)
{
	static const char *const names[] = { "unknown", "guessed", "remembered", "measured" };

	return names[source];
}
