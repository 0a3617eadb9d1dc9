#include "control/guard.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"

/* Neighbours with less of the load than this cannot be what breaks a goal. */
#define MIN_NEIGHBOUR_SHARE 0.05

/* The signal counts as being at its set point up to this factor above it. */
#define ON_TARGET 1.2

/* Where closing does not help, the set point is put this far above the signal that was reached. */
#define ABOVE_PLATEAU 1.15
#define ABOVE_PLATEAU_GIVEN_UP 1.3

/* Up to this factor above the plateau, the signal is still on it. */
#define FLAT 1.05

/* Closing must have been futile for this long before a goal is called out of reach. */
#define GIVE_UP_NS (1 * NSEC_PER_SEC)

/* Enough I/Os to compare their mean with another. */
#define TELLING_IOS 20

/* The ceiling's steps, down and up. */
#define CEILING_FALL 0.85
#define CEILING_RISE 1.1

/* A goal that was out of reach is within it again after holding for this long. */
#define REGAINED_NS (5 * NSEC_PER_SEC)

void guard_init(struct guard *guard, size_t class_id, const struct goal *goal,
		const struct resource_config *settings)
{
	const struct controller *controller = controller_of(settings->controller);

	*guard = (struct guard){
		.class_id = class_id,
		.watch = { .goal = *goal },
		.settings = settings,
		.controller = controller,
		.controller_state = must_calloc(1, controller->state_bytes),
	};
}

void guard_free(struct guard *guard)
{
	free(guard->controller_state);
}

double guard_goal_ns(const struct guard *guard)
{
	double goal_ns = (double)guard->watch.goal.latency_ns;

	return reach_given_up(&guard->reach) ? fmax(goal_ns, 2 * guard->aim.set_point_ns) : goal_ns;
}

static void start_descent(struct guard *guard, const struct position *at)
{
	aim_start(&guard->aim, &guard->watch, &guard->evidence, at->reading.device_latency_ns);
	reach_restart(&guard->reach);
	memset(guard->controller_state, 0, guard->controller->state_bytes);
	guard->obstacle = OBSTACLE_NONE;
	guard->ceiling = guard->doubted_from_ns = 0;
	if (at->opening == 0) {
		guard->open_signal_ns = guard->aim.scale * at->reading.device_latency_ns;
		guard->open_latency_ns = ratio(guard->evidence.latency_ns, guard->evidence.ios);
	}
}

void guard_forget_plateau(struct guard *guard, const struct position *at)
{
	if (aim_on_plateau(&guard->aim) && !reach_given_up(&guard->reach))
		start_descent(guard, at);
}

bool guard_engage(struct guard *guard, const struct position *at, const struct gate_traits *gate)
{
	const struct window *window = at->window;
	const struct usage *own = &guard->evidence.usage;

	if (!watch_in_danger(&guard->watch, at->now_ns) && !watch_swamped(&guard->watch))
		return false;
	if (window_neighbour_share(window, own, gate) < MIN_NEIGHBOUR_SHARE) {
		bool from_root = window->root_latency_ns > own->latency_ns;

		guard->obstacle = from_root ? OBSTACLE_ROOT_LOAD : OBSTACLE_NO_NEIGHBOUR;
		return false;
	}

	guard->signal_ns = guard->aim.scale * at->reading.device_latency_ns;
	if (at->now_ns >= guard->reach.retry_at_ns) {
		start_descent(guard, at);
	} else {
		guard->obstacle = OBSTACLE_DEVICE;
		if (guard->signal_ns <= guard->aim.set_point_ns)
			return false;
	}
	guard->signal_ns = guard->aim.scale * at->reading.device_latency_ns;
	guard->engaged = true;
	return true;
}

/*
 * A closed gate serves the class first, so it waits long only if it wants more than its share. A
 * class that sends one I/O at a time never has more than one waiting.
 */
static bool queues_behind_itself(const struct guard *guard, const struct window *window)
{
	const struct evidence *evidence = &guard->evidence;

	return evidence->usage.wait_ns > (double)window->duration_ns &&
	       evidence->usage.wait_ns > evidence->ios * (double)guard->watch.goal.latency_ns / 2;
}

/*
 * Once a device no longer queues, a smaller depth only makes every class wait longer for its turn.
 * A rate is different: its bursts can hide under a flat mean.
 */
static bool nothing_left_to_close(const struct guard *guard, const struct position *at)
{
	return at->at_floor || (at->unit == OPENING_DEPTH && aim_on_plateau(&guard->aim) &&
				guard->signal_ns < FLAT * guard->aim.lowest_ns / ABOVE_PLATEAU);
}

/*
 * With the set point down on the plateau, the signal cannot tell one opening from another. Slow I/O
 * then lowers a ceiling on the opening itself, which rises again once the goal has made up for it.
 */
static void move_ceiling(struct guard *guard, const struct position *at)
{
	const struct evidence *evidence = &guard->evidence;

	guard->owed_ios = fmax(0, guard->owed_ios - aim_spendable_ios(&guard->watch, evidence));
	if (aim_on_plateau(&guard->aim) && evidence->over_ios > 0 &&
	    !nothing_left_to_close(guard, at) && watch_broken(&guard->watch, at->now_ns)) {
		guard->ceiling =
			fmax(1, floor(CEILING_FALL * fmin(at->opening, at->reading.used + 1)));
		guard->owed_ios = guard->watch.debt;
	} else if (guard->ceiling > 0 && guard->owed_ios == 0) {
		guard->ceiling =
			at->opening < guard->ceiling ? 0 : ceil(CEILING_RISE * guard->ceiling);
		guard->owed_ios = 1;
	}

	/* By Little's law, the storage serves this many at once with no queue. */
	if (guard->ceiling > 0 && at->unit == OPENING_DEPTH)
		guard->ceiling = fmax(guard->ceiling, round(at->capacity_requests_per_second *
							    guard->aim.lowest_ns / ABOVE_PLATEAU /
							    guard->aim.scale / NSEC_PER_SEC));
}

static void pursue(struct guard *guard, const struct position *at, bool leads)
{
	bool own_queue = queues_behind_itself(guard, at->window);
	struct leeway leeway = {
		/* While the controller is still on its way down, slow I/O is no news. */
		.may_fall = !own_queue && !at->at_floor &&
			    (at->queues_by_chance ||
			     guard->signal_ns < ON_TARGET * guard->aim.set_point_ns),
		.may_rise = leads && at->binds && guard->ceiling == 0 && !at->hides_signal,
		.saturated = at->saturated,
	};

	if (at->now_ns - guard->watch.last_excess_ns >= REGAINED_NS)
		guard->reach.retry_wait_ns = 0;
	guard->obstacle = own_queue ? OBSTACLE_OWN_QUEUE : OBSTACLE_NONE;
	aim_adjust(&guard->aim, &guard->watch, &guard->evidence, leeway);
	if (own_queue)
		guard->ceiling = 0;
	else
		move_ceiling(guard, at);
}

bool guard_is_mostly_over(const struct guard *guard)
{
	return guard->evidence.over_ios > guard->evidence.ios / 2;
}

/* Opening now would start the wait for GIVE_UP_NS afresh, and the verdict might never come. */
static bool awaits_verdict(const struct guard *guard, uint64_t now_ns)
{
	return guard->reach.futile_since_ns && guard->obstacle == OBSTACLE_NONE &&
	       guard_is_mostly_over(guard) && watch_keeps_breaking(&guard->watch, now_ns);
}

/* Ends a descent that no longer lowers latency. Returns whether it did. */
static bool end_futile_descent(struct guard *guard, const struct position *at)
{
	bool at_bottom = nothing_left_to_close(guard, at);
	uint64_t futile_ns = reach_observe(&guard->reach, at->unit, at->opening, guard->signal_ns,
					   at_bottom, at->now_ns);
	bool own_queue = guard->obstacle == OBSTACLE_OWN_QUEUE;

	if (!futile_ns)
		return false;
	if (guard->signal_ns >= guard->aim.set_point_ns &&
	    (guard->watch.debt < 1 || own_queue || at->unit == OPENING_DEPTH)) {
		if (at->unit == OPENING_DEPTH && !aim_on_plateau(&guard->aim))
			guard->doubted_from_ns = guard->aim.set_point_ns;
		guard->aim.set_point_ns = guard->aim.lowest_ns =
			ABOVE_PLATEAU *
			fmax(guard->signal_ns,
			     at->unit == OPENING_DEPTH ? guard->reach.helped_signal_ns : 0);
		if (at->unit == OPENING_DEPTH && at->opening < guard->reach.helped_opening)
			guard->ceiling = 0;
		return true;
	}

	/* A flat mean can hide a tail that still shrinks, so a near miss goes down to the floor. */
	if (own_queue || futile_ns < GIVE_UP_NS ||
	    !watch_keeps_breaking(&guard->watch, at->now_ns) ||
	    !(at_bottom || guard_is_mostly_over(guard)))
		return false;
	guard->aim.set_point_ns =
		ABOVE_PLATEAU_GIVEN_UP * fmax(guard->signal_ns, guard->reach.helped_signal_ns);
	guard->obstacle = OBSTACLE_DEVICE;
	guard->ceiling = 0;
	reach_give_up(&guard->reach, at->now_ns);
	return true;
}

/*
 * Storage that slows down during a descent looks like a plateau. The retreat shows it up: the
 * opening that seemed to be on the plateau then gives a signal well above it.
 */
static void check_plateau(struct guard *guard)
{
	if (guard->doubted_from_ns > 0 && guard->signal_ns > guard->aim.set_point_ns) {
		guard->aim.set_point_ns = guard->doubted_from_ns;
		guard->aim.lowest_ns = 0;
	}
	guard->doubted_from_ns = 0;
}

static void reconsider(struct guard *guard, const struct position *at)
{
	/* A gate that leaves the class worse off than no gate at all has to go. */
	if (guard->open_latency_ns > 0 && guard->watch.mean_ios >= TELLING_IOS &&
	    guard->watch.mean_ns > ON_TARGET * guard->open_latency_ns) {
		guard->aim.set_point_ns = 2 * guard->open_signal_ns;
		guard->engaged = false;
	} else if (at->now_ns - guard->watch.last_excess_ns >= REGAINED_NS) {
		guard->reach = (struct reach){};
		guard->obstacle = OBSTACLE_NONE;
	} else if (at->now_ns >= guard->reach.retry_at_ns) {
		start_descent(guard, at);
	}
}

struct wish guard_wish(struct guard *guard, const struct position *at, bool leads)
{
	/* An opening that the workloads leave idle says nothing about what it would do. */
	struct observation seen = {
		.opening = at->binds ? at->opening : at->reading.used,
		.duration_ns = at->window->duration_ns,
		.settings = guard->settings,
	};
	double opening;

	guard->signal_ns = aim_signal_ns(&guard->aim, &guard->watch, &guard->evidence,
					 at->reading.device_latency_ns);
	guard->aim.lowest_ns = fmin(guard->aim.lowest_ns, ABOVE_PLATEAU * guard->signal_ns);
	check_plateau(guard);
	if (reach_given_up(&guard->reach)) {
		reconsider(guard, at);
	} else {
		pursue(guard, at, leads);
		if (leads && end_futile_descent(guard, at)) {
			struct wish wish = { guard->reach.helped_opening, .retreat = true };

			guard->reach.helped_opening = 0;
			return wish;
		}
	}

	seen.latency_ns = guard->signal_ns;
	seen.set_point_ns = guard->aim.set_point_ns;
	if (!at->binds && (!watch_keeps_breaking(&guard->watch, at->now_ns) ||
			   seen.latency_ns < seen.set_point_ns))
		return (struct wish){ .opening = at->opening };
	opening = guard->controller->step(guard->controller_state, &seen);
	if (leads && awaits_verdict(guard, at->now_ns))
		opening = fmin(opening, at->opening);
	return (struct wish){ .opening = guard->ceiling > 0 ? fmin(opening, guard->ceiling)
							    : opening };
}

bool guard_is_overrun(const struct guard *guard, const struct position *at)
{
	return guard_is_mostly_over(guard) &&
	       guard->aim.scale * at->reading.device_latency_ns >
		       fmax(guard_goal_ns(guard), ON_TARGET * guard->aim.set_point_ns);
}

bool guard_must_close(const struct guard *guard, uint64_t now_ns)
{
	if (guard->obstacle != OBSTACLE_NONE &&
	    guard->signal_ns < ON_TARGET * guard->aim.set_point_ns)
		return false;
	return watch_keeps_breaking(&guard->watch, now_ns);
}
