#include "resource/state.h"

#define IDLE_AFTER_NS (2 * NSEC_PER_SEC)

const char *state_name(enum state state)
{
	static const char *const names[] = { "idle", "open", "holding", "unreachable", "violated" };

	return names[state];
}

static enum state state_of(const struct governor *governor, const struct guard *guard,
			   uint64_t now_ns)
{
	if (!guard->active)
		return STATE_IDLE;
	if (guard_is_met(guard, governor_shown_from_ns(governor, now_ns)) && !guard->is_jammed)
		return guard == governor->leader && governor_slows(governor) ? STATE_HOLDING
									     : STATE_OPEN;

	/* A goal that was given up on stays unreachable while it is being tried again. */
	if (guard->obstacle == OBSTACLE_OWN_QUEUE ||
	    (guard->obstacle == OBSTACLE_NONE && !guard->retry_wait_ns))
		return STATE_VIOLATED;
	return STATE_UNREACHABLE;
}

const struct guard *state_find(const struct governor *governor, uint64_t last_io_ns,
			       uint64_t now_ns, enum state *state)
{
	const struct guard *worst = NULL;

	*state = STATE_IDLE;
	FOR_EACH_GUARD(guard, governor) {
		enum state its = state_of(governor, guard, now_ns);

		if (its > *state) {
			*state = its;
			worst = guard;
		}
	}
	if (!worst && last_io_ns && now_ns - last_io_ns < IDLE_AFTER_NS)
		*state = STATE_OPEN;
	return worst;
}
