#include "control/governor.h"

#include <math.h>

#include "base/memory.h"
#include "config/bands.h"
#include "control/gather.h"
#include "control/step.h"

/* The gate binds when most of it is used, or when I/O waits and a fair part of it is. */
#define MOSTLY_USED 0.75
#define PARTLY_USED 0.25
#define SOME_WAITING_IOS 0.3

/* A gate that slows nobody costs nothing, and is ready for a neighbour that comes in bursts. */
#define KEEP_CLOSED_NS (30 * NSEC_PER_SEC)
#define SLOWING_NS (1 * NSEC_PER_SEC)

/* With this little from the neighbours, a gate that binds slows only the class that it protects. */
#define ABSENT_SHARE 0.001

/* Throughput in this range of what the open gate let through has nothing more to gain. */
#define SATURATED_FROM 0.96
#define SATURATED_TO 1.1

/* Nobody starves: a rate never closes below this part of what the open gate let through. */
#define FLOOR_SHARE 0.01

/* After a change by this factor, the goals are judged afresh. */
#define LARGE_CHANGE 1.3

/* Pacing at the knee clears a backlog in about this many times the latency that it causes. */
#define DRAIN_LATENCIES (1 / (1 - KNEE_UTILISATION))

void governor_init(struct governor *governor, const struct config *config,
		   const struct resource_config *resource, const struct gate_traits *gate)
{
	*governor = (struct governor){ .settings = resource,
				       .gate = *gate,
				       .decision = { .unit = gate->unit } };
	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];

		for (size_t i = 0; i < class->goal_count && class_applies(class, resource); i++) {
			struct guard *guard = APPEND(governor->guards, governor->guard_count);

			guard_init(guard, id, &class->goals[i], resource);
			guard->entry = class_entry(config, resource, id);
		}
	}
}

void governor_free(struct governor *governor)
{
	for (size_t i = 0; i < governor->guard_count; i++)
		guard_free(&governor->guards[i]);
	free(governor->guards);
	*governor = (struct governor){};
}

static void open_gate(struct governor *governor)
{
	for (size_t i = 0; i < governor->guard_count; i++)
		governor->guards[i].engaged = false;
	governor->leader = NULL;
	governor->decision = (struct decision){ .unit = governor->gate.unit };
	governor->size_cap = (struct size_cap){};
	governor->part = (struct part){};
	governor->drain = (struct drain){};
	governor->delay_ns = 0;
	governor->settling_ns = 0;
	governor->last_bound_ns = 0;
}

static void set_opening(struct governor *governor, const struct position *at, double opening)
{
	const struct gate_traits *gate = &governor->gate;
	double before = governor->decision.opening, latency_ns = at->reading.device_latency_ns;

	governor->decision.opening = opening;
	governor->decision.disk_share = at->reading.disk_share;
	if (gate->passive)
		return;

	/* What is already in the device completes under the old opening. */
	governor->forget_when_settled =
		gate->stalls || before == 0 || before > LARGE_CHANGE * opening;
	governor->settling_ns = gate->settle_ns;
	if (governor->forget_when_settled)
		governor->settling_ns +=
			(uint64_t)(latency_ns *
				   (gate->stalls || gate->smooth ? DRAIN_LATENCIES : 1));
	if (gate->unit == OPENING_DELAY)
		step_delay(governor, at, opening);
}

static double floor_opening(const struct governor *governor, const struct reading *reading,
			    double floor_iops)
{
	floor_iops = fmax(1, floor_iops - (governor->part.iops - governor->decision.leader_iops));
	switch (governor->gate.unit) {
	case OPENING_DELAY:
		return floor_iops * seconds((uint64_t)reading->device_latency_ns);
	case OPENING_DEPTH:
		return fmax(1, ceil(floor_iops * reading->disk_share *
				    seconds((uint64_t)reading->device_latency_ns)));
	case OPENING_PACE:
		floor_iops *= reading->disk_share;
		/* fall through */
	default:
		return ceil(fmax(floor_iops, FLOOR_SHARE * governor->capacity_requests_per_second));
	}
}

/* Lowers the rate that has just been set, until the queue that stands in the storage has gone. */
static void drain_backlog(struct governor *governor, const struct position *at, double floor)
{
	const struct aim *aim = &governor->leader->aim;
	double backlog_ns = at->reading.device_latency_ns - aim->set_point_ns / aim->scale;
	double lowered = drain_start(&governor->drain, governor->decision.opening, backlog_ns,
				     governor->settings->period_ns);

	governor->decision.opening = fmin(governor->decision.opening, fmax(lowered, floor));
	if (!governor->drain.left_ns)
		return;
	governor->settling_ns = governor->gate.settle_ns + governor->drain.left_ns;
	governor->forget_when_settled = true;
}

/* A class cannot close the gate below the total at which the bands first give it a share. */
static double entry_iops(const struct guard *guard, const struct window *window)
{
	double iops = window->total.metered_ios / seconds(window->duration_ns);
	double per_second = guard->entry.unit == RATE_IOPS
				    ? iops
				    : window->total.bytes / seconds(window->duration_ns);

	/* Twice the present rate slows nobody. */
	return iops * fmin(2, ratio(guard->entry.per_second, per_second));
}

/* Caps the request size if that is what breaks the leader's goal. Returns whether it did. */
static bool tighten_size(struct governor *governor, const struct position *at)
{
	const struct guard *leader = governor->leader;
	double request_bytes = window_neighbour_request_bytes(at->window, &leader->evidence.usage);
	double bytes_per_second =
		fmax(governor->capacity_bytes_per_second, at->reading.disk_bytes_per_second);

	if (governor->gate.on_packets || governor->gate.keeps_size ||
	    !size_cap_tighten(&governor->size_cap, request_bytes, bytes_per_second,
			      guard_goal_ns(leader)))
		return false;
	governor->capacity_bytes_per_second = bytes_per_second;
	governor->capacity_requests_per_second = bytes_per_second / governor->size_cap.bytes;
	return true;
}

/* A smooth rate counts the leader's requests by what they cost beside the neighbours'. */
static void count_leader(struct governor *governor, struct position *at)
{
	at->reading.used -=
		part_observe(&governor->part, at->window, &governor->leader->evidence.usage);
	governor->decision.leader_iops = governor->part.cost * governor->part.iops;
}

/*
 * Saturated storage shows its capacity, and its latency is then set by the neighbours' queue, not
 * by any opening. So the first step needs no model: for a depth, Little's law gives it, and a rate
 * starts at the knee.
 */
static void take_first_step(struct governor *governor, const struct position *at, double floor_iops,
			    bool cut_up)
{
	const struct guard *leader = governor->leader;
	double capacity = governor->capacity_requests_per_second, opening, lowest;
	struct reading expected = at->reading;
	struct position saturated = *at;

	if (cut_up)
		saturated.reading.used = capacity;
	floor_iops = fmax(floor_iops, entry_iops(leader, at->window));
	expected.device_latency_ns = leader->aim.set_point_ns / leader->aim.scale;
	if (governor->gate.unit == OPENING_DEPTH || governor->gate.unit == OPENING_DELAY)
		opening = capacity * expected.device_latency_ns / NSEC_PER_SEC;
	else if (governor->gate.smooth)
		opening = step_to_knee(governor, &saturated);
	else
		opening = KNEE_UTILISATION * saturated.reading.used;

	lowest = floor_opening(governor, &expected, floor_iops);
	governor->decision.opening = 0;
	set_opening(governor, at, fmax(floor(opening), lowest));
	if (governor->gate.smooth || governor->gate.keeps_backlog)
		drain_backlog(governor, at, lowest);
	ration_start(&governor->ration, at->now_ns);
	governor->requests_per_second = capacity;
	governor->last_bound_ns = governor->last_neighbour_ns = at->now_ns;
}

static void close_if_in_danger(struct governor *governor, struct position *at, double floor_iops)
{
	for (size_t i = 0; i < governor->guard_count; i++) {
		struct guard *guard = &governor->guards[i], *leader = governor->leader;

		if (guard_engage(guard, at, &governor->gate) &&
		    (!leader || guard->aim.set_point_ns / guard->signal_ns <
					leader->aim.set_point_ns / leader->signal_ns))
			governor->leader = guard;
	}
	if (!governor->leader)
		return;
	if (governor->gate.smooth) {
		count_leader(governor, at);
		governor->part.seen_s = 0;
	}
	governor->capacity_requests_per_second = at->reading.disk_requests_per_second;
	governor->capacity_bytes_per_second = at->reading.disk_bytes_per_second;
	take_first_step(governor, at, floor_iops, tighten_size(governor, at));
}

static struct wish lowest_wish(struct governor *governor, const struct position *at)
{
	const struct guard *led = governor->leader;
	struct wish lowest = { .opening = INFINITY };

	for (size_t i = 0; i < governor->guard_count; i++) {
		struct guard *guard = &governor->guards[i];
		struct wish wish;

		if (!guard->engaged && !guard_engage(guard, at, &governor->gate))
			continue;
		wish = guard_wish(guard, at, guard == led);
		if (guard->entry.per_second > 0)
			wish.opening =
				fmax(wish.opening, floor_opening(governor, &at->reading,
								 entry_iops(guard, at->window)));
		if (wish.opening < lowest.opening) {
			lowest = wish;
			governor->leader = guard;
		}
	}
	return lowest;
}

/* Returns whether the closed gate still has a purpose. */
static bool survey(struct governor *governor, struct position *at, double floor)
{
	const struct usage *own = &governor->leader->evidence.usage;
	const struct reading *reading = &at->reading;
	double kept, used = reading->used / at->opening;

	governor->requests_per_second +=
		(reading->disk_requests_per_second - governor->requests_per_second) *
		fmin(1, seconds(at->window->duration_ns));
	kept = ratio(governor->requests_per_second, governor->capacity_requests_per_second);
	at->saturated = kept >= SATURATED_FROM && kept <= SATURATED_TO;
	at->at_floor = at->opening <= floor * (1 + governor->gate.resolution);
	at->binds = used >= MOSTLY_USED ||
		    (used >= PARTLY_USED && reading->waiting_ios >= SOME_WAITING_IOS);
	if (governor->gate.smooth) {
		at->saturated = knee_reached(&governor->knee, at->opening);
		at->queues_by_chance =
			used >= KNEE_UTILISATION &&
			knee_is_spent(&governor->knee, governor->leader->aim.set_point_ns);
		at->hides_signal =
			at->saturated && governor->leader->aim.set_point_ns >
						 LARGE_CHANGE * governor->leader->signal_ns;
		at->binds &= reading->waiting_ios >= SOME_WAITING_IOS || at->at_floor ||
			     watch_in_danger(&governor->leader->watch, at->now_ns);

		/* Storage that has slowed down leaves the rate unused, and yet it is too high. */
		at->binds |= used >= PARTLY_USED && guard_is_overrun(governor->leader, at);
	} else if (at->unit == OPENING_DELAY) {
		at->at_floor |= governor->delay_ns >= (double)governor->settings->max_delay_ns;
		at->binds =
			watch_in_danger(&governor->leader->watch, at->now_ns) ||
			(governor->delay_ns > 0 &&
			 window_neighbour_share(at->window, own, &governor->gate) > ABSENT_SHARE);
	}

	if (at->binds)
		governor->last_bound_ns = at->now_ns;
	if (!at->binds || window_neighbour_share(at->window, own, &governor->gate) > ABSENT_SHARE)
		governor->last_neighbour_ns = at->now_ns;
	return at->now_ns - governor->last_bound_ns < KEEP_CLOSED_NS &&
	       at->now_ns - governor->last_neighbour_ns < SLOWING_NS;
}

/* The neighbours leave most of their part unused, and do not wait for it. */
static bool neighbours_rest(const struct governor *governor, const struct position *at)
{
	double leader_iops = governor->decision.leader_iops;

	return at->reading.waiting_ios < SOME_WAITING_IOS &&
	       at->reading.used - leader_iops < PARTLY_USED * (at->opening - leader_iops);
}

static void steer(struct governor *governor, struct position *at, double floor_iops)
{
	double floor = floor_opening(governor, &at->reading, floor_iops), opening;
	bool was_prepared = drain_is_prepared(&governor->drain);
	const struct guard *leader;
	struct wish wish;

	floor_iops = fmax(floor_iops, entry_iops(governor->leader, at->window));
	if (!survey(governor, at, floor_opening(governor, &at->reading, floor_iops))) {
		open_gate(governor);
		return;
	}
	if (was_prepared && !neighbours_rest(governor, at)) {
		drain_backlog(governor, at, floor);
		return;
	}
	wish = lowest_wish(governor, at);
	leader = governor->leader;

	size_cap_relax(&governor->size_cap,
		       window_neighbour_request_bytes(at->window, &leader->evidence.usage),
		       at->window->duration_ns);
	if (wish.retreat && reach_given_up(&leader->reach))
		governor->size_cap = (struct size_cap){};
	if (watch_in_danger(&leader->watch, at->now_ns) && tighten_size(governor, at)) {
		guard_forget_plateau(governor->leader, at);
		take_first_step(governor, at, floor_iops, true);
		return;
	}

	opening = fmax(step_towards(governor, at, wish), floor);
	if (fabs(opening / at->opening - 1) > governor->gate.resolution)
		set_opening(governor, at, opening);

	/* Only responses are paced, so a neighbour that starts sends its whole queue at once. */
	if (governor->gate.smooth && governor->gate.on_packets && neighbours_rest(governor, at))
		governor->decision.opening =
			fmax(floor, drain_prepare(&governor->drain, governor->decision.opening,
						  governor->decision.leader_iops));
	else if (governor->gate.smooth && knee_take_backlog(&governor->knee))
		drain_backlog(governor, at, floor);
}

static void decide(struct governor *governor, uint64_t now_ns, double floor_iops)
{
	struct position at = {
		.now_ns = now_ns,
		.window = &governor->window,
		.reading = window_read(&governor->window, governor->gate.unit),
		.opening = governor->decision.opening,
		.unit = governor->gate.unit,
		.capacity_requests_per_second = governor->capacity_requests_per_second,
	};

	/* A gate that enforces nothing never sees an effect, so it only ever takes first steps. */
	if (governor->gate.passive)
		open_gate(governor);
	if (drain_is_prepared(&governor->drain))
		at.opening = governor->decision.opening = governor->drain.opening;
	/* A delay admits no set amount: its opening is whatever it leaves in the device. */
	if (governor->leader && at.unit == OPENING_DELAY)
		at.opening = governor->decision.opening = at.reading.used;
	if (governor->leader && governor->gate.smooth)
		count_leader(governor, &at);
	if (governor->leader)
		steer(governor, &at, floor_iops);
	else
		close_if_in_danger(governor, &at, floor_iops);
}

void governor_wait(struct governor *governor, const struct sample *sample)
{
	struct guard *engaged = NULL;

	for (size_t i = 0; i < governor->guard_count; i++) {
		struct guard *guard = &governor->guards[i];

		watch_observe(&guard->watch, &sample->classes[guard->class_id], sample->now_ns,
			      sample->duration_ns);
		guard->engaged &= guard->watch.active;
		if (guard->engaged)
			engaged = guard;
	}
	if (governor->leader && !governor->leader->engaged)
		governor->leader = engaged;
}

const struct decision *governor_step(struct governor *governor, const struct sample *sample,
				     double floor_iops)
{
	double drained;

	governor_wait(governor, sample);
	if (!governor->leader && governor->decision.opening > 0)
		open_gate(governor);

	drained = drain_pass(&governor->drain, sample->duration_ns);
	if (drained > 0)
		governor->decision.opening = drained;

	if (gather(governor, sample)) {
		decide(governor, sample->now_ns, floor_iops);
		gather_restart(governor);
	}

	if (governor->leader && governor->gate.smooth && governor->gate.on_packets) {
		double opening = governor->decision.opening;

		governor->decision.yield_ns = part_yield_ns(&governor->part, opening);
		governor->decision.yielded_share = part_yielded_share(&governor->part, opening);
	}
	governor->decision.smooth = governor->gate.smooth;
	governor->decision.request_bytes = governor->size_cap.bytes;
	if (governor->leader)
		governor->decision.leader_class_id = governor->leader->class_id;
	return &governor->decision;
}

bool governor_slows(const struct governor *governor, uint64_t now_ns)
{
	uint64_t unseen_ns = governor->settling_ns + governor->window.duration_ns;

	if (!governor->leader || governor->gate.passive)
		return false;
	return governor->settling_ns || now_ns - governor->last_bound_ns < SLOWING_NS + unseen_ns;
}

void governor_disregard(struct governor *governor, const struct sample *sample)
{
	if (governor->leader && governor->settling_ns <= sample->duration_ns)
		governor->settling_ns = sample->duration_ns + 1;
}
