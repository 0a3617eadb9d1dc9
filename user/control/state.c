#include "control/state.h"

const char *state_name(enum state state)
{
	static const char *const names[] = { "idle", "open", "holding", "unreachable", "violated" };

	return names[state];
}
