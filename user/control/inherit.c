/* Carries a closed gate over to a new configuration, so that a reload leaves no gap. */
#include <string.h>

#include "control/governor.h"

static const struct guard *ancestor_of(const struct guard *guard, const struct governor *old,
				       const size_t *old_class_ids)
{
	for (size_t i = 0; i < old->guard_count; i++) {
		if (old->guards[i].class_id == old_class_ids[guard->class_id] &&
		    old->guards[i].watch.goal.percentile == guard->watch.goal.percentile)
			return &old->guards[i];
	}
	return NULL;
}

static void inherit_guard(struct guard *guard, const struct guard *old)
{
	struct guard fresh = *guard;
	double change = (double)fresh.watch.goal.latency_ns / (double)old->watch.goal.latency_ns;

	*guard = *old;
	guard->class_id = fresh.class_id;
	guard->watch.goal = fresh.watch.goal;
	guard->entry = fresh.entry;
	guard->settings = fresh.settings;
	guard->controller = fresh.controller;
	guard->controller_state = fresh.controller_state;
	if (guard->controller == old->controller &&
	    guard->settings->gain_per_ms == old->settings->gain_per_ms)
		memcpy(guard->controller_state, old->controller_state,
		       old->controller->state_bytes);
	if (fresh.watch.goal.latency_ns == old->watch.goal.latency_ns)
		return;

	/* What was out of reach says nothing about another goal. */
	guard->aim.set_point_ns *= change;
	guard->aim.lowest_ns = guard->aim.clear_ios = guard->ceiling = guard->doubted_from_ns = 0;
	guard->reach = (struct reach){};
	guard->obstacle = OBSTACLE_NONE;
	watch_forget(&guard->watch);
}

void governor_inherit(struct governor *governor, const struct governor *old,
		      const size_t *old_class_ids)
{
	struct governor fresh = *governor;

	for (size_t i = 0; i < fresh.guard_count; i++) {
		struct guard *guard = &fresh.guards[i];
		const struct guard *ancestor = ancestor_of(guard, old, old_class_ids);

		if (ancestor)
			inherit_guard(guard, ancestor);
		if (guard->engaged && (!fresh.leader || ancestor == old->leader))
			fresh.leader = guard;
	}
	if (!old->leader) {
		governor->window = old->window;
		governor->suspicious = old->suspicious;
		governor->in_device_requests = old->in_device_requests;
	}
	if (!fresh.leader)
		return;
	*governor = *old;
	governor->settings = fresh.settings;
	governor->guards = fresh.guards;
	governor->guard_count = fresh.guard_count;
	governor->leader = fresh.leader;
	governor->decision.leader_class_id = fresh.leader->class_id;
}
