#include "resource/explain.h"

#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "resource/kernel_load.h"
#include "resource/neighbours.h"
#include "workload/proc_access.h"

/* While a mean holds, about half of all I/Os take longer than its goal. */
#define STALL_OVER_MEAN 2

/* A state that was left less than so long ago is the same episode, unless it then lasts. */
#define EPISODE_GAP_NS (120 * NSEC_PER_SEC)
#define LASTING_NS (30 * NSEC_PER_SEC)

static bool slows_for_others(const struct resource *resource, uint64_t now_ns)
{
	const struct local_share *local_share = resource->shared.local_share;

	return resource_aggregate(resource) && local_share->host_iops > 0 &&
	       !resource->choice.gate->traits.passive &&
	       now_ns - local_share->slowed_ns < NSEC_PER_SEC;
}

/* A gate that fails holds nothing. */
static size_t worst_goal(const struct resource *resource, uint64_t now_ns, enum state *state)
{
	size_t worst;

	*state = governor_state(resource->governor, resource->explanation.last_io_ns, now_ns,
				&worst);
	if (*state < STATE_HOLDING && slows_for_others(resource, now_ns))
		*state = STATE_HOLDING;
	if (*state == STATE_HOLDING && resource->choice.error[0])
		*state = STATE_OPEN;
	if (*state == STATE_OPEN && worst != NO_GOAL && resource->kernel_load.limit.kib_per_second)
		*state = STATE_HOLDING;
	return worst;
}

enum state explain_state(const struct resource *resource, uint64_t now_ns)
{
	enum state state;

	worst_goal(resource, now_ns, &state);
	return state;
}

/* A class without a goal that has a limit from the operator, and is using it; or NULL. */
static const struct class_config *capped_neighbour(const struct resource *resource,
						   struct rate *limit)
{
	for (size_t id = 0; id < resource->config->class_count; id++) {
		const struct class_config *class = &resource->config->classes[id];

		*limit = class->override_rate.per_second > 0 ? class->override_rate : class->max;
		if (!class->goal_count && limit->per_second > 0 &&
		    2 * resource->allocator.demands[id].used[limit->unit] > limit->per_second)
			return class;
	}
	return NULL;
}

static void append_inversion(const struct resource *resource, char *text, size_t size)
{
	struct rate limit;
	const struct class_config *class = capped_neighbour(resource, &limit);

	if (class)
		text_append(text, size, ": it waits for I/O of %s, which is limited to %s",
			    class->name, show_rate(limit.per_second, limit.unit).text);
	else
		text_append(text, size, ": it waits for I/O that is charged to a neighbour");
}

/* The figure is the one in the table of `status`. */
static void append_latency(const struct resource *resource, const struct goal_status *status,
			   uint64_t now_ns, char *text, size_t size)
{
	const struct class_config *class = &resource->config->classes[status->class_id];
	struct goal shown = status->goal;
	const struct goal *goal = &shown;
	struct words goal_text = goal_is_known(goal) ? show_time((double)goal->latency_ns)
						     : (struct words){ "not derived yet" };
	const struct class_sample *sample = &resource->sample.classes[status->class_id];
	uint64_t stalled_ns =
		status->stuck_ns ?: (shown.is_sync ? sample->sync : sample->waited).stalled_ns;
	struct stats_value covered;

	if (!shown.is_sync && status->has_late_commits) {
		shown.is_sync = true;
		text_append(goal_text.text, sizeof(goal_text.text), " for an I/O");
	}
	if (status->stuck_ns ||
	    (status->is_in_danger &&
	     stalled_ns > goal->latency_ns * (goal->percentile > 0 ? 1 : STALL_OVER_MEAN))) {
		text_append(text, size, "%s has waited %s for %s (goal %s)", class->name,
			    show_time((double)stalled_ns).text,
			    goal->is_sync ? "a commit" : "an I/O", goal_text.text);
		return;
	}
	recent_of_goal(&resource->source.records[status->class_id].recent, class, goal,
		       governor_shown_from_ns(resource->governor, now_ns), &covered);
	if (!covered.ios) {
		text_append(text, size, "%s has completed no %s yet (goal %s)", class->name,
			    goal->is_sync ? "commit" : "I/O", goal_text.text);
		return;
	}
	text_append(text, size, "%s%s at %s %s (goal %s)", class->name,
		    goal->is_sync ? "'s commits" : "", spell_statistic(goal).text,
		    show_time(stats_statistic_ns(&covered, goal->percentile)).text, goal_text.text);
}

static void append_gate(const struct resource *resource, char *text, size_t size)
{
	const struct decision *decision = &resource->in_force;
	struct words rate =
		decision->priced_bytes
			? show_rate(decision->opening * decision->priced_bytes, RATE_BYTES)
			: show_rate(decision->opening, RATE_IOPS);
	const struct common_opening *shared =
		resource_aggregate(resource) ? &resource->shared.local_share->opening : NULL;

	if (shared && shared->iops > 0) {
		text_append(text, size, "; %s on %s holds all hosts to %s", shared->class,
			    shared->host, show_rate(shared->iops, RATE_IOPS).text);
		if (decision->opening == 0 && !resource->choice.error[0])
			return;
	}
	if (resource->choice.error[0])
		text_append(text, size, "; the gate fails: %s", resource->choice.error);
	else if (decision->held_iops > 0)
		text_append(
			text, size,
			"; the neighbours are held for a few seconds, to learn what it gets alone");
	else if (decision->opening == 0)
		text_append(text, size, "; the gate is open");
	else if (resource->choice.predicted != GATE_OBSERVE)
		text_append(
			text, size,
			"; observing only: would close the gate %s, where a fixed limit would cap the total at %s",
			gate_name(resource->choice.predicted), rate.text);
	else if (resource->choice.gate->traits.passive)
		text_append(text, size, "; observing only: would cap the total at %s", rate.text);
	else if (decision->unit == OPENING_DEPTH)
		text_append(text, size, "; queue depth %.0f", decision->opening);
	else if (decision->unit == OPENING_DELAY)
		text_append(text, size, "; a delay of %s", show_time(decision->delay_ns).text);
	else
		text_append(text, size, "; %s at %s",
			    decision->unit == OPENING_IOCOST || decision->smooth ? "paced"
										 : "capped",
			    rate.text);
	if (decision->depth_requests > 0)
		text_append(text, size, ", queue depth %.0f", decision->depth_requests);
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
	case OBSTACLE_MIN:
		return "the neighbours are down to the min that was set for them";
	case OBSTACLE_PRICE:
		return "the neighbours are down to the fifth that a derived goal leaves them";
	case OBSTACLE_OWN_QUEUE:
		return "it wants more than its share, and queues behind itself";
	default:
		return "slowing the neighbours further does not help";
	}
}

/* Where the gate has given up, the kernel's own load is the likelier cause. */
static void append_obstacle(const struct resource *resource, const struct goal_status *status,
			    uint64_t now_ns, char *text, size_t size)
{
	AUTO_FREE char *work = status->obstacle == OBSTACLE_OWN_QUEUE || resource->source.on_wire
				       ? NULL
				       : kernel_load_name(resource, now_ns);

	if (work && status->obstacle == OBSTACLE_ROOT_LOAD) {
		text_append(text, size, ": the load is the kernel's own, from %s, which %s", work,
			    "this gate cannot slow");
		return;
	}
	text_append(text, size, ": %s",
		    obstacle_text(status->obstacle, resource->choice.gate->traits.rate.smooth));
	if (work)
		text_append(text, size, "; much of the load is the kernel's own, from %s", work);
}

static void append_own_load(const struct resource *resource, size_t slot, uint64_t now_ns,
			    bool names_processes, char *text, size_t size)
{
	struct neighbour own;
	AUTO_FREE char *source = NULL;

	if (!neighbours_find_own(resource, slot, now_ns, &own))
		return;
	source = text_printable(names_processes && own.processes.count ? own.processes.names[0]
								       : own.name);
	text_append(text, size, "; the load is its own, mostly from %s", source);
}

static void append_array_limit(const struct array_limit *limit, char *text, size_t size)
{
	AUTO_FREE char *work = limit->kib_per_second ? array_describe(limit->array) : NULL;

	if (work)
		text_append(text, size, "; %s is slowed to %s", work,
			    show_rate((double)(limit->kib_per_second << 10), RATE_BYTES).text);
}

void explain_reason(const struct resource *resource, uint64_t now_ns, bool names_processes,
		    char *text, size_t size)
{
	enum state state;
	size_t index = worst_goal(resource, now_ns, &state);
	struct goal_status worst = index == NO_GOAL
					   ? (struct goal_status){}
					   : governor_goal(resource->governor, index, now_ns);
	const struct goal_status *status = index == NO_GOAL ? NULL : &worst;

	text[0] = '\0';
	if (state == STATE_IDLE) {
		text_append(text, size,
			    place_is_gone(&resource->place) ? "its device is gone" : "no I/O");
		return;
	}
	if (status)
		append_latency(resource, status, now_ns, text, size);
	else
		text_append(text, size, "no class with a goal is active%s",
			    resource_aggregate(resource) ? " here" : "");

	if (status && state >= STATE_UNREACHABLE && status->is_inverted) {
		append_inversion(resource, text, size);
	} else if (status && (state == STATE_UNREACHABLE ||
			      (state == STATE_VIOLATED && status->obstacle != OBSTACLE_NONE))) {
		append_obstacle(resource, status, now_ns, text, size);
		append_own_load(resource, status->class_id, now_ns, names_processes, text, size);
	}
	append_gate(resource, text, size);
	if (state == STATE_OPEN && resource->in_force.opening > 0 && !resource->choice.error[0] &&
	    !resource->choice.gate->traits.passive)
		text_append(text, size, ", which slows nobody");
	append_array_limit(&resource->kernel_load.limit, text, size);
}

/* Near its goal a class is over it now and then, and that is no news. */
static bool is_news(const struct resource *resource, uint64_t now_ns)
{
	uint64_t seen_ns = resource->explanation.seen_ns[resource->explanation.state];

	return resource->explanation.state != resource->explanation.logged_state &&
	       (!seen_ns || now_ns - seen_ns > EPISODE_GAP_NS ||
		now_ns - resource->explanation.since_ns > LASTING_NS);
}

void explain_update(struct resource *resource, uint64_t now_ns)
{
	enum state state = explain_state(resource, now_ns);
	char reason[512];

	if (state != resource->explanation.state)
		resource->explanation.since_ns = now_ns;
	resource->explanation.state = state;

	/* An episode ends when the classes with goals have rested. */
	if (!governor_is_closed(resource->governor) &&
	    governor_state(resource->governor, 0, now_ns, NULL) == STATE_IDLE)
		memset(resource->explanation.seen_ns + STATE_HOLDING, 0,
		       (STATES - STATE_HOLDING) * sizeof(*resource->explanation.seen_ns));
	if (is_news(resource, now_ns)) {
		explain_reason(resource, now_ns, proc_is_public(), reason, sizeof(reason));
		log_line("%s: %s: %s", resource->settings->name,
			 state_name(resource->explanation.state), reason);
		resource->explanation.logged_state = resource->explanation.state;
	}
	resource->explanation.seen_ns[resource->explanation.state] = now_ns;
}
