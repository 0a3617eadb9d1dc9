/* Goals that are derived from a baseline, and holding the neighbours to measure one. */
#include "control/governor.h"
#include "control/internal.h"

/* A class has worked beside neighbours for this long before they are held for its sake. */
#define PATIENCE_S 1

#define SETTLING_NS (1 * NSEC_PER_SEC)

/* io.max's lowest rate. Where that holds up a protected class, the next hold lets more through. */
#define HELD_IOPS 2
#define EASING 8

/* A hold lasts until the baselines are firm, but no longer than this, with the backlog's drain. */
#define LONGEST_HOLD_NS (8 * NSEC_PER_SEC)

/* A protected I/O that waits so long beside an idle device is waiting for one that is held. */
#define HELD_UP_NS (500 * NSEC_PER_MSEC)

/* Holds that fall short come at doubling intervals. Under endless contention there is one an hour.
 */
#define FIRST_WAIT_NS (10 * NSEC_PER_SEC)
#define STALE_NS (3600 * NSEC_PER_SEC)

bool derive_is_at_price(const struct governor *governor)
{
	const struct position *at = &governor->at;

	if (!governor->leader || !governor->leader->baseline || governor->gate.passive)
		return false;
	if (is_rate(at->unit))
		return at->opening <= SLIGHTLY * floor_of(governor, at);
	return governor->binds && governor->usual.seen_ns >= NSEC_PER_SEC &&
	       governor->usual.bytes_per_second <
		       SLIGHTLY * DERIVED_LEAST_SHARE * governor->open_bytes_per_second;
}

static enum neighbours neighbours_of(const struct governor *governor)
{
	if (governor->change.set_ns && !governor->gate.passive &&
	    since_ns(governor, governor->change.set_ns) < SETTLING_NS)
		return NEIGHBOURS_SETTLING;
	if (governor->hold.since_ns)
		return NEIGHBOURS_HELD;
	if (!governor->leader || governor->gate.passive)
		return NEIGHBOURS_FREE;
	return derive_is_at_price(governor) ? NEIGHBOURS_AT_PRICE : NEIGHBOURS_GATED;
}

/* Until a class's goal for commits is known, its goal for I/O watches them. */
static void hand_over_commits(struct governor *governor, const struct guard *sync)
{
	FOR_EACH_GUARD(guard, governor) {
		if (guard->class_id == sync->class_id && !guard->goal.is_sync)
			guard->has_sync_sibling = goal_is_known(&sync->goal);
	}
}

void derive_period(struct governor *governor, const struct sample *sample)
{
	FOR_EACH_GUARD(guard, governor) {
		if (!guard->baseline)
			continue;
		baseline_observe(guard->baseline, sample, guard->class_id, guard->goal.is_sync,
				 neighbours_of(governor));
		guard_derive(guard);
		if (guard->goal.is_sync)
			hand_over_commits(governor, guard);
	}
}

/* Storage that has been slower for longer than a spell has a new one. */
static bool is_stale(const struct governor *governor, const struct baseline *baseline)
{
	return (since_ns(governor, baseline->measured_ns) > STALE_NS &&
		since_ns(governor, governor->closed_ns) > STALE_NS) ||
	       (governor->is_in_spell && governor->spell_ns > baseline->measured_ns &&
		since_ns(governor, governor->spell_ns) > FIRST_RETRY_NS);
}

/* A stale baseline matters only while it costs the neighbours something. */
static bool lacks_baseline(const struct governor *governor, const struct guard *guard)
{
	const struct baseline *baseline = guard->baseline;

	if (!baseline || !guard->active || baseline->is_quiet || baseline->contended_s < PATIENCE_S)
		return false;
	if (baseline->derivation.source == BASELINE_UNKNOWN)
		return true;
	return guard == governor->leader && governor->binds && is_stale(governor, baseline);
}

bool derive_wants_hold(const struct governor *governor)
{
	if (governor->gate.passive || governor->now_ns < governor->hold.next_ns)
		return false;
	FOR_EACH_GUARD(guard, governor) {
		if (lacks_baseline(governor, guard))
			return true;
	}
	return false;
}

void derive_begin_hold(struct governor *governor)
{
	governor->hold.since_ns = governor->now_ns;
	governor->hold.iops = fmax(governor->hold.iops, HELD_IOPS);
	FOR_EACH_GUARD(guard, governor) {
		if (guard->baseline && !guard->baseline->is_quiet && guard->active &&
		    (!goal_is_known(&guard->goal) || is_stale(governor, guard->baseline)))
			baseline_begin_hold(guard->baseline);
	}
}

static bool holds_up(const struct guard *guard, const struct sample *sample)
{
	return guard_waited(guard, sample)->stalled_ns > HELD_UP_NS && guard->baseline &&
	       guard->baseline->others_in_flight < 1;
}

void derive_go_on_holding(struct governor *governor, const struct sample *sample)
{
	struct hold *hold = &governor->hold;
	bool is_held_up = false, is_done = true, is_known = true;

	FOR_EACH_GUARD(guard, governor) {
		bool is_at_work =
			guard->baseline && guard->active && guard->baseline->contended_s > 0;

		is_held_up |= holds_up(guard, sample);
		is_done &= !is_at_work || baseline_is_firm(guard->baseline);
		is_known &= !is_at_work || goal_is_known(&guard->goal);
	}
	if (!is_done && !is_held_up && since_ns(governor, hold->since_ns) < LONGEST_HOLD_NS)
		return;

	hold->since_ns = 0;
	hold->iops = is_held_up ? EASING * hold->iops : hold->iops;
	hold->wait_ns = (uint64_t)clamp(2 * (double)hold->wait_ns, FIRST_WAIT_NS, STALE_NS);
	hold->next_ns = governor->now_ns + hold->wait_ns;
	if (is_known)
		*hold = (struct hold){ .next_ns = governor->now_ns + FIRST_WAIT_NS };
	FOR_EACH_GUARD(guard, governor) {
		if (guard->baseline) {
			baseline_end_hold(guard->baseline);
			if (guard->baseline->derivation.source != BASELINE_UNKNOWN)
				guard->baseline->measured_ns = governor->now_ns;
			guard_derive(guard);
		}
		guard_forget(guard);
	}
	monitor_restart_window(governor);
}

void governor_remember(struct governor *governor, size_t index, double baseline_ns, uint64_t now_ns)
{
	struct guard *guard = &governor->guards[index];

	guard->baseline->derivation =
		(struct derivation){ BASELINE_REMEMBERED, baseline_ns, 0, false };
	guard->baseline->measured_ns = now_ns;
	guard_derive(guard);
}

size_t governor_next_derived(const struct governor *governor, size_t index)
{
	while (index < governor->guard_count && !governor->guards[index].baseline)
		index++;
	return index < governor->guard_count ? index : NO_GOAL;
}
