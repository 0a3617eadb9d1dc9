#include "control/gather.h"

#include <math.h>

/* With this many times the requests in the storage, a period has a load of its own. */
#define LOAD_JUMP 3

void gather_restart(struct governor *governor)
{
	governor->window = (struct window){};
	for (size_t i = 0; i < governor->guard_count; i++)
		governor->guards[i].evidence = (struct evidence){};
}

/*
 * Whether this period shows what the storage can do, while the gate is open. The one in which a
 * neighbour starts shows only a part of its rate, and those before it none.
 */
static bool shows_capacity(struct governor *governor, const struct sample *sample)
{
	double in_device = ratio(sample->total.device_ns, (double)sample->duration_ns);
	bool was_suspicious = governor->suspicious && !sample->is_partial;
	bool has_jumped = in_device > LOAD_JUMP * governor->in_device_requests, was_slow = false;

	governor->in_device_requests = in_device > 0 ? in_device : governor->in_device_requests;
	governor->suspicious = false;
	for (size_t i = 0; i < governor->guard_count; i++) {
		const struct watch *watch = &governor->guards[i].watch;

		governor->suspicious |= watch->debt > 0;
		was_slow |= watch_all_slow(watch);
	}
	if (has_jumped)
		gather_restart(governor);
	return was_suspicious && governor->suspicious && (was_slow || !has_jumped);
}

/* Whether this period belongs in the window. */
static bool counts(struct governor *governor, const struct sample *sample)
{
	if (governor->settling_ns && governor->leader && governor->gate.smooth) {
		double own_ios = sample->classes[governor->leader->class_id].usage.metered_ios;

		knee_check_edge(&governor->knee,
				sample->total.metered_ios - own_ios * (1 - governor->part.cost),
				seconds(sample->duration_ns));
	}
	if (governor->settling_ns) {
		governor->settling_ns -= governor->settling_ns < sample->duration_ns
						 ? governor->settling_ns
						 : sample->duration_ns;
		for (size_t i = 0; i < governor->guard_count && governor->forget_when_settled;
		     i++) {
			if (!governor->settling_ns)
				watch_forget(&governor->guards[i].watch);
		}
		return false;
	}

	if (!governor->leader)
		return shows_capacity(governor, sample);
	governor->suspicious = false;
	return !sample->is_partial;
}

/*
 * Large requests are few, and fill a window slowly. A depth needs no exact figures to cut them up.
 */
static bool is_urgent(const struct governor *governor)
{
	const struct window *window = &governor->window;

	if (governor->gate.unit != OPENING_DEPTH || governor->gate.keeps_size ||
	    !window_usable(window, &governor->gate))
		return false;
	for (size_t i = 0; i < governor->guard_count; i++) {
		const struct guard *guard = &governor->guards[i];
		struct size_cap cap = governor->size_cap;

		if (watch_swamped(&guard->watch) &&
		    watch_in_danger(&guard->watch, guard->watch.last_active_ns) &&
		    size_cap_tighten(
			    &cap, window_neighbour_request_bytes(window, &guard->evidence.usage),
			    fmax(governor->leader ? governor->capacity_bytes_per_second : 0,
				 window_read(window, OPENING_DEPTH).disk_bytes_per_second),
			    guard_goal_ns(guard)))
			return true;
	}
	return false;
}

bool gather(struct governor *governor, const struct sample *sample)
{
	if (!counts(governor, sample)) {
		gather_restart(governor);
		return false;
	}
	window_add(&governor->window, sample);
	for (size_t i = 0; i < governor->guard_count; i++)
		evidence_add(&governor->guards[i].evidence, &governor->guards[i].watch.latest);
	return window_full(&governor->window, &governor->gate) || is_urgent(governor);
}
