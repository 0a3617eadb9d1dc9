#include "daemon/explain.h"

#include "base/log.h"
#include "base/text.h"

#define IDLE_AFTER_NS (2 * NSEC_PER_SEC)

/* While a mean holds, about half of all I/Os take longer than its goal. */
#define STALL_OVER_MEAN 2

const char *state_name(enum state state)
{
	static const char *const names[] = { "idle", "open", "holding", "unreachable", "violated" };

	return names[state];
}

static enum state state_of(const struct governor *governor, const struct guard *guard,
			   uint64_t now_ns)
{
	bool broken = watch_broken(&guard->watch, now_ns) || guard->watch.unproven;

	if (!guard->watch.active)
		return STATE_IDLE;
	if (guard->engaged && reach_given_up(&guard->reach))
		return STATE_UNREACHABLE;

	/* A goal that was given up on stays unreachable while it is being tried again. */
	if (broken && guard->obstacle != OBSTACLE_OWN_QUEUE &&
	    (guard->obstacle != OBSTACLE_NONE || guard->reach.retry_wait_ns))
		return STATE_UNREACHABLE;
	if (broken)
		return STATE_VIOLATED;
	if (guard == governor->leader && governor_slows(governor, now_ns))
		return STATE_HOLDING;
	return STATE_OPEN;
}

/* The goal in the worst state, or NULL if no class with a goal is active. */
static const struct guard *worst_of(const struct governor *governor, uint64_t last_io_ns,
				    uint64_t now_ns, enum state *state)
{
	const struct guard *worst = NULL;

	*state = STATE_IDLE;
	for (size_t i = 0; i < governor->guard_count; i++) {
		const struct guard *guard = &governor->guards[i];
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

enum state explain_state(const struct governor *governor, uint64_t last_io_ns, uint64_t now_ns)
{
	enum state state;

	worst_of(governor, last_io_ns, now_ns, &state);
	return state;
}

static bool slows_for_others(const struct resource *resource, uint64_t now_ns)
{
	const struct delegate *delegate = resource->delegate;

	return resource_joint(resource) && delegate->host_iops > 0 &&
	       !resource->gate->traits.passive && now_ns - delegate->slowed_ns < NSEC_PER_SEC;
}

/* A gate that fails holds nothing. */
static const struct guard *worst_guard(const struct resource *resource, uint64_t now_ns,
				       enum state *state)
{
	const struct guard *worst =
		worst_of(&resource->governor, resource->last_io_ns, now_ns, state);

	if (*state < STATE_HOLDING && slows_for_others(resource, now_ns))
		*state = STATE_HOLDING;
	if (*state == STATE_HOLDING && resource->gate_error[0])
		*state = STATE_OPEN;
	return worst;
}

/* The reason is about now, so it does not quote the last ten seconds. */
static void append_latency(const struct resource *resource, const struct guard *guard, char *text,
			   size_t size)
{
	const char *name = resource->config->classes[guard->class_id].name;
	const struct goal *goal = &guard->watch.goal;
	struct words goal_text = show_time((double)goal->latency_ns);
	uint64_t stalled_ns = resource->sample.classes[guard->class_id].waited.stalled_ns;

	if (stalled_ns > goal->latency_ns * (goal->percentile > 0 ? 1 : STALL_OVER_MEAN))
		text_append(text, size, "%s has waited %s for an I/O (goal %s)", name,
			    show_time((double)stalled_ns).text, goal_text.text);
	else
		text_append(text, size, "%s at %s %s (goal %s)", name, spell_statistic(goal).text,
			    show_time(guard->watch.lately_ns).text, goal_text.text);
}

static void append_gate(const struct resource *resource, char *text, size_t size)
{
	const struct decision *decision = &resource->in_force;
	struct words rate = show_rate(decision->opening, RATE_IOPS);
	const struct common_opening *shared =
		resource_joint(resource) ? &resource->delegate->opening : NULL;

	if (shared && shared->iops > 0) {
		text_append(text, size, "; %s on %s holds all hosts to %s", shared->class,
			    shared->host, show_rate(shared->iops, RATE_IOPS).text);
		if (decision->opening == 0 && !resource->gate_error[0])
			return;
	}
	if (resource->gate_error[0])
		text_append(text, size, "; the gate fails: %s", resource->gate_error);
	else if (decision->opening == 0)
		text_append(text, size, "; the gate is open");
	else if (resource->gate->traits.passive)
		text_append(text, size, "; observing only: would cap the total at %s", rate.text);
	else if (decision->unit == OPENING_DEPTH)
		text_append(text, size, "; queue depth %.0f", decision->opening);
	else if (decision->unit == OPENING_DELAY)
		text_append(text, size, "; a delay of %s", show_time(decision->delay_ns).text);
	else
		text_append(text, size, "; %s at %s",
			    decision->unit == OPENING_PACE || decision->smooth ? "paced" : "capped",
			    rate.text);
	if (decision->request_bytes)
		text_append(text, size, ", requests cut to %u KiB", decision->request_bytes >> 10);
}

static const char *obstacle_text(enum obstacle obstacle, bool smooth)
{
	switch (obstacle) {
	case OBSTACLE_ROOT_LOAD:
		return smooth ? "the load comes from this host itself, which this gate cannot slow"
			      : "the load comes from the root cgroup, which this gate cannot slow";
	case OBSTACLE_NO_NEIGHBOUR:
		return "there is no neighbour to slow";
	case OBSTACLE_OWN_QUEUE:
		return "it wants more than its share, and queues behind itself";
	default:
		return "slowing the neighbours further does not help";
	}
}

void explain_reason(const struct resource *resource, uint64_t now_ns, char *text, size_t size)
{
	enum state state;
	const struct guard *guard = worst_guard(resource, now_ns, &state);

	text[0] = '\0';
	if (state == STATE_IDLE) {
		text_append(text, size, resource->is_gone ? "its device is gone" : "no I/O");
		return;
	}
	if (guard)
		append_latency(resource, guard, text, size);
	else
		text_append(text, size, "no class with a goal is active%s",
			    resource_joint(resource) ? " here" : "");

	if (state == STATE_UNREACHABLE ||
	    (guard && state == STATE_VIOLATED && guard->obstacle != OBSTACLE_NONE))
		text_append(text, size, ": %s",
			    obstacle_text(guard->obstacle, resource->gate->traits.smooth));
	append_gate(resource, text, size);
	if (state == STATE_OPEN && resource->in_force.opening > 0 && !resource->gate_error[0] &&
	    !resource->gate->traits.passive)
		text_append(text, size, ", which slows nobody");
}

void explain_update(struct resource *resource, uint64_t now_ns)
{
	enum state before = resource->state;
	char reason[512];

	worst_guard(resource, now_ns, &resource->state);
	if (resource->state == before)
		return;
	explain_reason(resource, now_ns, reason, sizeof(reason));
	log_line("%s: %s: %s", resource->settings->name, state_name(resource->state), reason);
}
