#include "control/governor.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "config/bands.h"
#include "control/tune.h"

/* The mean latency of this many requests is good to about a tenth. Slow storage cannot wait. */
#define ENOUGH_REQUESTS T(ENOUGH_REQUESTS, 100)
#define LONG_WINDOW_NS (T(LONG_WINDOW_MS, 400) * NSEC_PER_MSEC)

/* With this many times the requests in the device, a period has a load of its own. */
#define LOAD_JUMP T(LOAD_JUMP, 3)

/* Neighbours with less of the load than this cannot be what breaks a goal. */
#define MIN_NEIGHBOUR_SHARE 0.05

/* The gate binds when most of it is used, or when I/O waits for it. */
#define MOSTLY_USED T(MOSTLY_USED, 0.7)
#define SOME_WAITING_IOS 0.3

/* A gate that slows nobody costs nothing, and is ready for a neighbour that comes in bursts. */
#define KEEP_CLOSED_NS (30 * NSEC_PER_SEC)
#define SLOWING_NS (1 * NSEC_PER_SEC)

/* A rate starts with this headroom below the capacity. One that comes in lumps needs more. */
#define SMOOTH_HEADROOM T(SMOOTH_HEADROOM, 0.05)
#define LUMPY_HEADROOM T(LUMPY_HEADROOM, 0.15)

/* Nobody starves: a rate never closes below this part of the capacity. */
#define FLOOR_SHARE T(FLOOR_SHARE, 0.02)

/* io.cost charges the leader too, and leaves it this many times what it uses. */
#define LEADER_ROOM T(LEADER_ROOM, 1.5)

/* Two latencies or throughputs differ if one is this many times the other. */
#define CLEARLY T(CLEARLY, 1.45)

/* Probes, and new attempts at a goal out of reach, come at doubling intervals. */
#define FIRST_PROBE_NS ((uint64_t)(T(FIRST_PROBE_S, 5) * NSEC_PER_SEC))
#define FIRST_RETRY_NS (30 * NSEC_PER_SEC)
#define LONGEST_WAIT_NS (480 * NSEC_PER_SEC)

/* An attempt squeezes the neighbours, so it takes at most this part of the time. */
#define ATTEMPT_SHARE 0.1

/* A backlog is drained at this part of the rate. The storage is busy either way. */
#define DRAIN_SHARE 0.5

void governor_init(struct governor *governor, const struct config *config,
		   const struct resource_config *resource, const struct gate_traits *gate)
{
	*governor = (struct governor){
		.settings = resource,
		.gate = *gate,
		.controller_state =
			must_calloc(1, controller_of(resource->controller)->state_bytes),
		.decision = { .unit = lever_main(gate)->unit },
	};
	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];

		for (size_t i = 0; i < class->goal_count && class_applies(class, resource); i++)
			*APPEND(governor->guards, governor->guard_count) = (struct guard){
				.class_id = id,
				.goal = class->goals[i],
				.aim_ns = (double)class->goals[i].latency_ns,
				.entry = class_entry(config, resource, id),
			};
	}
}

void governor_free(struct governor *governor)
{
	free(governor->guards);
	free(governor->controller_state);
	*governor = (struct governor){};
}

/* Under a gate, a tail is seldom twice the mean. */
double bearable_latency_ns(const struct guard *guard)
{
	return guard->aim_ns * (guard->goal.percentile > 0 ? T(BEAR_TAIL, 0.5) : T(BEAR_MEAN, 0.8));
}

static const struct lever *lever(const struct governor *governor)
{
	return lever_of(&governor->gate, governor->at.unit);
}

static double knee_headroom(const struct governor *governor)
{
	return governor->gate.rate.smooth ? SMOOTH_HEADROOM : governor->gate.rate.unit == OPENING_PACE && governor->busy_cgroups >= CROWD_CGROUPS ? T(CROWD_HEADROOM, 0.55) : LUMPY_HEADROOM;
}

static uint64_t next_second_ns(uint64_t now_ns)
{
	return (now_ns / NSEC_PER_SEC + 1) * NSEC_PER_SEC;
}

static void restart_window(struct governor *governor)
{
	governor->window = (struct window){};
	FOR_EACH_GUARD(guard, governor)
		guard->usage = (struct usage){};
}


/* The lowest opening that keeps the minimums, the bands, and room for the classes with goals. */
static double floor_of(const struct governor *governor, const struct position *at)
{
	const struct reading *reading = &governor->reading;
	const struct guard *leader = governor->leader;
	double in_unit = leader->entry.unit == RATE_IOPS ? reading->ios_per_second : reading->bytes_per_second / reading->disk_share;
	double iops = fmax(governor->floor.iops, reading->ios_per_second * fmin(2, ratio(leader->entry.per_second, in_unit)));
	double least = lever_of(&governor->gate, at->unit)->least;
	double share = at->unit == OPENING_IOPS ? 1 : reading->disk_share;
	double own_iops = at->unit == OPENING_IOPS ? governor->leader_iops : fmax(governor->leader_iops, governor->floor.protected_iops);
	double own = share * at->leader_cost * own_iops;
	double kept = guard_has_yielded(leader) ? T(YIELD_SHARE, 0.3) : FLOOR_SHARE;

	if (governor->gate.rate.stalls && at->capacity == governor->at.capacity)
		kept = clamp(governor->stall_rate * seconds(governor->set_ns - governor->moved_ns) / T(LONGEST_STALL, 0.5) / at->capacity, kept, fmax(kept, T(STALL_FLOOR, 0.4)));
	if (!is_rate(at->unit))
		return fmax(least, share * (iops + T(DEPTH_ROOM, 0.5) * governor->floor.protected_iops) * fmin(governor->calm_ns, bearable_latency_ns(leader)) / NSEC_PER_SEC);
	return fmax(own + fmax(fmax(least, kept * (at->capacity - own)), share * (iops - own_iops)),
		    at->unit == OPENING_PACE ? LEADER_ROOM * own : 0);
}

/* By Little's law, each request that is to leave the device takes one request's time of delay. */
static double delay_for(const struct governor *governor, double opening)
{
	const struct reading *reading = &governor->reading;

	return clamp(governor->at.delay_ns +
			     reading->latency_ns * (1 - ratio(opening, reading->in_flight_requests)),
		     0, (double)governor->settings->max_delay_ns);
}


static void dbg(struct governor *governor, enum mode mode, struct position *to, const char *why)
{
	const struct position *from = &governor->at;
	const struct reading *reading = &governor->reading;
	struct guard *g = governor->leader ?: governor->guards;
	if (T(DBG, 0)) fprintf(stderr, "%.1f mode %d>%d %s o=%.1f>%.1f/%.0f/%uk cap=%.0f z0=%.1f L=%.2f u=%.0f b%d |%zu debt=%.1f pool=%.1f/%.1f bud=%.1f harm=%.0f h%.1f aim=%.1f\n", seconds(governor->now_ns)-1000, governor->mode, mode, why, from->opening, to->opening, to->depth_requests, to->request_bytes >> 10, to->capacity, to->open_stress, reading->latency_ns/1e6, position_used(from, reading), governor->binds, g->class_id, g->debt, g->pool.misses, g->pool.allowed, g->budget, g->harm_s, from->haste, g->aim_ns / 1e6);
}
#define move(g, m, t) move_(g, m, t, __func__)
#define retreat(g, t) retreat_(g, t, __func__)

/* The only writer of the position. */
static void move_(struct governor *governor, enum mode mode, struct position to, const char *why)
{
	const struct lever *moved = lever_of(&governor->gate, to.unit);
	const struct reading *reading = &governor->reading;
	const struct position *from = &governor->at;
	bool is_same_lever = from->opening > 0 && to.opening > 0 && from->unit == to.unit;

	if (to.opening > 0) {
		to.opening = fmax(to.opening, floor_of(governor, &to));
		to.opening = to.unit == OPENING_DEPTH ? ceil(to.opening) : to.opening;
		to.crowd = to.unit == OPENING_PACE && governor->busy_cgroups >= CROWD_CGROUPS ? governor->busy_cgroups : 0;
		to.delay_ns = to.unit == OPENING_DELAY ? delay_for(governor, to.opening) : 0;
	}
	dbg(governor, mode, &to, why);
	FOR_EACH_GUARD(guard, governor) {
		if (to.opening == 0 || mode == MODE_PROBE || governor->mode == MODE_PROBE)
			guard_forget(guard);
		else if (governor->mode != MODE_DRAIN)
			guard_rebase(guard);
	}

	/* What is in the device, or has been given its turn, goes on under the old opening. */
	governor->unsettled_ns = (double)moved->settle_ns;
	if (!is_same_lever || moved->stalls || to.opening < from->opening / CLEARLY)
		governor->unsettled_ns += reading->latency_ns;
	if (!governor->gate.on_packets && !is_same_lever)
		governor->unsettled_ns = fmax(governor->unsettled_ns, 100 * NSEC_PER_MSEC);
	if (governor->gate.on_packets)
		governor->unsettled_ns += fmin(NSEC_PER_SEC, ratio(reading->waiting_ios * NSEC_PER_SEC, reading->ios_per_second));
	if (governor->gate.passive)
		governor->unsettled_ns = 0;
	if (!is_same_lever || to.opening > from->opening)
		governor->place_ns = 0;
	if (!is_same_lever || (is_rate(to.unit) && from->capacity != to.capacity))
		memset(governor->controller_state, 0, controller_of(governor->settings->controller)->state_bytes);
	if (to.opening == 0)
		governor->leader = NULL;
	governor->decision.disk_share = reading->disk_share;
	governor->usual = (struct record){};
	governor->set_ns = governor->moved_ns = governor->now_ns;
	governor->stall_rate = is_rate(from->unit) ? from->opening - governor->decision.leader_iops : 0;
	governor->mode = mode == MODE_HOLD && guard_has_yielded(governor->leader) ? MODE_YIELD : mode;
	governor->at = to;
	restart_window(governor);
}

#define open_gate(g) open_gate_(g, __func__)
static void open_gate_(struct governor *governor, const char *why)
{
	governor->learned = governor->mode == MODE_HOLD ? governor->at : (struct position){};
	governor->needless_cap_ns = 0;
	move_(governor, MODE_OPEN, (struct position){}, why);
}

/* Goes to a lower position. Under a rate, a backlog would leave only by the few percent to spare. */
static void retreat_(struct governor *governor, struct position to, const char *why)
{
	double backlog_ns = governor->reading.latency_ns;

	if (!is_rate(to.unit) || governor->gate.rate.stalls || governor->gate.passive ||
	    backlog_ns < bearable_latency_ns(governor->leader) || to.opening < DRAIN_SHARE * to.capacity) {
		move_(governor, MODE_HOLD, to, why);
		return;
	}
	governor->resumed = to;
	to.opening *= fmax(DRAIN_SHARE, 1 - T(DRAIN_X, 3) * backlog_ns / (double)governor->settings->period_ns);
	move_(governor, MODE_DRAIN, to, why);
	governor->unsettled_ns = fmax(governor->unsettled_ns, backlog_ns / DRAIN_SHARE);
}

/* A class that the device serves much sooner than the others is not waiting in their queue. */
static bool shares_the_queue(const struct governor *governor)
{
	const struct reading *reading = &governor->reading;

	return reading->own_latency_ns == 0 ||
	       reading->own_latency_ns > (guard_is_swamped(governor->leader) ? T(SHARES, 0.3) : T(SHARES2, 0.7)) * reading->latency_ns;
}

/* Whether a queue stands in the device that the goal cannot bear. */
static bool has_queue(const struct governor *governor)
{
	double latency_ns = governor->reading.latency_ns;

	return guard_is_swamped(governor->leader) && governor->reading.in_flight_requests > T(QUEUE_REQ, 0.9) && latency_ns > bearable_latency_ns(governor->leader) &&
	       (governor->calm_ns == INFINITY || latency_ns > T(QUEUE_X, 1.7) * governor->calm_ns);
}

static uint32_t size_cap(const struct governor *governor)
{
	if (governor->gate.keeps_size || governor->gate.on_packets || !has_queue(governor) || !shares_the_queue(governor))
		return governor->at.request_bytes;
	return position_size_cap(&governor->at, &governor->reading, governor->leader->aim_ns);
}

static bool reaches_neighbours(const struct governor *governor, const struct lever *lever)
{
	const struct reading *reading = &governor->reading;

	return lever->least > 0 &&
	       reading->neighbour_share - (lever->reaches_root ? 0 : reading->root_share) >=
		       MIN_NEIGHBOUR_SHARE;
}


/* A rate starts at the knee, or lower if the goal is broken without a queue to explain it. */
static struct position first_rate(const struct governor *governor, struct position to)
{
	const struct guard *leader = governor->leader;

	to.unit = governor->gate.rate.unit;
	to.is_cliff = (guard_is_swamped(leader) && governor->reading.latency_ns * (to.depth_requests > 0 ? 100 : T(CLIFF_X, 1)) > bearable_latency_ns(leader)) || governor->mode == MODE_PROBE;
	to.open_stress = to.is_cliff ? 100 : fmax(CLEARLY, guard_stress(leader, leader->pool));
	to.haste = 0;
	position_anchor(&to, &governor->reading);
	to.edge = to.is_cliff ? to.capacity : 0;
	to.opening = to.capacity * exp(to.is_cliff ? -fmax(knee_headroom(governor), fmin(T(CAUTION_MOST, 0.8), (T(CAUTION_IOS, 3) / fmax(1, leader->usual_iops) + 2 * governor->reading.latency_ns / NSEC_PER_SEC) / guard_allowed_share(leader) / T(CAUTION_S, 100) - T(CAUTION0, 0.15))) : -T(SLOPE_START, 0.5));
	return to;
}

/* Saturated storage shows its capacity, and Little's law turns that into a depth. */
static struct position first_step(const struct governor *governor)
{
	const struct gate_traits *gate = &governor->gate;
	struct position to = { .unit = gate->depth.unit, .request_bytes = size_cap(governor) };

	position_anchor(&to, &governor->reading);
	to.opening = to.capacity * fmin(bearable_latency_ns(governor->leader), governor->reading.latency_ns / CLEARLY) / NSEC_PER_SEC;
	if (reaches_neighbours(governor, &gate->rate) &&
	    (gate->depth.least == 0 || !shares_the_queue(governor) || (governor->busy_cgroups < CROWD_CGROUPS && (gate->prefers_rate || (gate->depth.stalls && to.opening < gate->depth.least)))))
		return first_rate(governor, to);
	to.opening = to.unit == OPENING_DEPTH ? fmax(1, floor(to.opening)) : to.opening;
	return to;
}

/* The widest position at which no queue stands in the storage. It costs next to no throughput. */
static struct position knee_of(const struct governor *governor, struct position at)
{
	if (at.depth_requests > 0) {
		at.unit = OPENING_DEPTH;
		at.opening = at.depth_requests / T(BENEATH, 2);
		at.depth_requests = at.edge = 0;
	} else if (is_rate(at.unit)) {
		at.opening = at.capacity * exp(-knee_headroom(governor));
	} else {
		at.opening = fmax(at.opening,
				  round(at.capacity * governor->reading.latency_ns / NSEC_PER_SEC));
	}
	return at;
}

/* Whether no class is clearly better off than with the gate open. */
static bool is_in_vain(const struct governor *governor)
{
	FOR_EACH_GUARD(guard, governor) {
		if (guard->active && guard->open_statistic_ns > 0 &&
		    (guard->tally.ios < T(VAIN_IOS, 50) || T(VAIN_X, 1.2) * guard_statistic_ns(guard) < guard->open_statistic_ns))
			return false;
	}
	return true;
}

static void resign(struct governor *governor, struct guard *guard, double aim_ns, double wait_ns)
{
	if (guard->obstacle == OBSTACLE_NONE)
		guard->obstacle = OBSTACLE_DEVICE;
	if (!guard_has_yielded(guard)) {
		guard->retry_wait_ns = (uint64_t)clamp(fmax(wait_ns, 2 * (double)guard->retry_wait_ns), governor->is_in_spell && !guard->retry_wait_ns ? (double)FIRST_PROBE_NS : FIRST_RETRY_NS, LONGEST_WAIT_NS);
		guard->retry_ns = governor->now_ns + guard->retry_wait_ns;
	}
	guard_aim(guard, aim_ns);
}

/*
 * In place of the goal, the leader gets one that lies halfway from the best that was seen to what
 * it gets with the gate open. If that is no gain, the gate opens.
 */
static void give_up(struct governor *governor, bool is_futile)
{
	struct guard *leader = governor->leader;
	double best_ns = fmin(leader->best_statistic_ns, guard_statistic_ns(leader)), open_ns = leader->open_statistic_ns;
	double aim_ns = fmax(2 * best_ns, sqrt(best_ns * open_ns));
	double wait_ns = (double)(governor->now_ns - governor->attempt_ns) / ATTEMPT_SHARE;

	FOR_EACH_GUARD(guard, governor)
		wait_ns = fmax(wait_ns, 3 * guard->harm_s * NSEC_PER_SEC);
	if (is_futile || CLEARLY * aim_ns > open_ns) {
		resign(governor, leader, 2 * fmax(open_ns, fmax(best_ns, leader->aim_ns / 2)), wait_ns);
		open_gate(governor);
	} else {
		resign(governor, leader, aim_ns, wait_ns);
		move(governor, MODE_HOLD, knee_of(governor, governor->at));
	}
	governor->learned = (struct position){};
}


/* The lever that is being steered is at its end, and the goal is still broken. */
static void add_lever(struct governor *governor, enum obstacle at_min)
{
	struct position knee = knee_of(governor, governor->at), to = knee;
	double of_capacity = position_throughput(&governor->at, &governor->reading) / knee.capacity;
	struct guard *leader = governor->leader;

	if (!at_min && !is_rate(governor->at.unit) && reaches_neighbours(governor, &governor->gate.rate)) {
		if (!guard_is_surely_broken(leader) && !guard_is_overdrawn(leader))
			return;
		to.depth_requests = T(BENEATH, 2) * knee.opening;
		to = first_rate(governor, to);
		to.capacity /= clamp(of_capacity, FLOOR_SHARE, 1);
		to.edge = to.is_cliff ? to.capacity : 0;
		to.opening = to.capacity * exp(-T(ADD_X, 1) * knee_headroom(governor));
		move(governor, MODE_HOLD, to);
	} else if (guard_is_surely_broken(leader)) {
		if (!at_min && !guard_has_yielded(leader))
			give_up(governor, false);
		else if (is_in_vain(governor))
			give_up(governor, true);
		if (at_min)
			leader->obstacle = at_min;
	}
}

/* A class that is served first still waits for a place, which comes free depth times a latency. */
static bool depth_still_helps(struct governor *governor)
{
	const struct position *at = &governor->at;
	double before_ns = governor->place_ns;
	double place_ns = (governor->usual.latency_ns ?: governor->reading.latency_ns) * (at->unit == OPENING_DEPTH ? 1 + 1 / at->opening : 1);

	if (before_ns > 0 && at->opening * CLEARLY > governor->place_depth)
		return true;
	if (before_ns > 0 && place_ns >= before_ns && place_ns < T(SLOWER, 1.6) * before_ns &&
	    position_throughput(at, &governor->reading) < T(KNEE_KEPT, 0.9) * at->capacity)
		return false;
	governor->place_ns = place_ns;
	governor->place_depth = at->opening;
	return true;
}

/* If the device alone takes longer than the goal, and a lower rate has not changed that, none will. */
static bool rate_still_helps(struct governor *governor)
{
	double own_ns = governor->reading.own_latency_ns;

	if (!guard_all_missed(governor->leader) || own_ns < governor->leader->aim_ns) {
		governor->place_ns = 0;
	} else if (governor->place_ns == 0 || fabs(log(own_ns / governor->place_ns)) > T(SAME, 0.2)) {
		governor->place_ns = own_ns;
		governor->place_depth = governor->at.opening;
	} else {
		return governor->at.opening * CLEARLY > governor->place_depth;
	}
	return true;
}

/* Steps that keep their direction grow. */
static struct position step_to(const struct position *at, double opening)
{
	struct position to = *at;

	to.opening = opening;
	to.haste = (opening - at->opening) * at->haste > 0 ? clamp(T(GROW, 1.6) * at->haste, -T(MAX_HASTE, 4), T(MAX_HASTE, 4)) : copysign(T(HASTE0, 1), opening - at->opening);
	return to;
}

static void fall(struct governor *governor, double opening)
{
	const struct position *at = &governor->at;
	double lowest = floor_of(governor, at);
	bool at_floor = at->opening <= (at->unit == OPENING_DEPTH ? ceil(lowest) : lowest * 1.2) ||
			(governor->now_ns - governor->bound_ns > 3 * SLOWING_NS && !reaches_neighbours(governor, lever(governor)));

	governor->leader->best_statistic_ns = fmin(governor->leader->best_statistic_ns, guard_statistic_ns(governor->leader));
	if (at->delay_ns > 0 && at->delay_ns >= (double)governor->settings->max_delay_ns) {
		add_lever(governor, OBSTACLE_DEVICE);
		return;
	}
	if (at_floor || !(is_rate(at->unit) ? rate_still_helps(governor) : depth_still_helps(governor))) {
		add_lever(governor, at_floor && governor->floor.has_min && lowest > lever(governor)->least ? OBSTACLE_MIN : OBSTACLE_NONE);
		return;
	}
	opening = fmin(opening, at->opening * (1 - lever(governor)->resolution));
	if (at->unit == OPENING_DEPTH)
		opening = fmax(1, fmin(round(opening), at->opening - 1));
	if (guard_in_danger(governor->leader) && guard_is_swamped(governor->leader)) {
		if (governor->binds && (at->is_cliff || !is_rate(at->unit)) && at->unit != OPENING_DELAY)
			governor->at.edge = at->opening * (is_rate(at->unit) ? exp(-knee_headroom(governor) * T(EDGE_BACK, 0.3)) : 1);
		retreat(governor, step_to(at, opening));
	} else
		move(governor, MODE_HOLD, step_to(at, opening));
}

/* Latency that rises with no more throughput means slower storage, which is mostly a spell. */
static void notice_spell(struct governor *governor)
{
	const struct record *good = &governor->good;

	governor->is_in_spell |= good->seen_ns > 0 && (!governor->returned_ns || governor->now_ns - governor->returned_ns > T(RETURN_S, 120) * NSEC_PER_SEC) &&
				 governor->reading.latency_ns > T(SPELL_X, 1.7) * good->latency_ns &&
				 governor->reading.bytes_per_second < CLEARLY * good->bytes_per_second;
}

/* For a goal in danger there is no time to trim: the model sets the opening. */
static void rescue(struct governor *governor)
{
	const struct guard *leader = governor->leader;
	struct position at = governor->at;
	double used = position_used(&at, &governor->reading), stress;
	double chance = 1 / sqrt(fmax(1, governor->window.total.requests));
	struct evidence seen = leader->run;

	notice_spell(governor);
	if (governor->is_in_spell && lever(governor)->stalls && governor->now_ns - governor->good_ns < T(SPELL_WAIT, 3) * NSEC_PER_SEC && governor->reading.bytes_per_second * 2 < governor->good.bytes_per_second)
		return;
	if (size_cap(governor) != at.request_bytes) {
		governor->calm_ns = INFINITY;
		retreat(governor, first_step(governor));
		return;
	}
	if (is_rate(at.unit) && has_queue(governor) && governor->reading.in_flight_requests > 1.8 && (used * (1 + T(OUTRUN, 0.7) * chance) < at.opening || at.opening > at.capacity || !at.is_cliff)) {
		governor->probing.wait_ns = FIRST_PROBE_NS;
		retreat(governor, first_rate(governor, at));
		return;
	}
	if (!guard_is_swamped(leader)) {
		double weight = fmin(1, ratio(T(PRIOR, 3), leader->pool.allowed));

		seen.misses += weight * leader->pool.misses + T(PRIOR0, 1);
		seen.allowed += weight * leader->pool.allowed + T(PRIOR0, 1);
	}
	stress = guard_stress(leader, seen);
	if (!is_rate(at.unit)) {
		stress = fmin(stress, guard_statistic_ns(leader) / leader->aim_ns);
		if (governor->place_ns == 0 && governor->binds && governor->reading.latency_ns > CLEARLY * governor->calm_ns)
			governor->at.capacity = position_throughput(&at, &governor->reading);
	}
	if (!governor->binds && !guard_is_swamped(leader) && !guard_is_overdrawn(leader)) {
		guard_rebase(governor->leader);
		return;
	}
	if (!governor->binds)
		at.opening = fmin(at.opening, fmax(used, at.opening / 4) / MOSTLY_USED);
	fall(governor, position_solve(&at, stress, guard_target(leader), guard_miss_ratio(leader, stress)));
}

/* The controller sees a plant whose latency is proportional to the opening. */
static double trim(struct governor *governor, double stress, double target)
{
	const struct position *at = &governor->at;
	double solved = position_solve(at, stress, target, guard_miss_ratio(governor->leader, stress)), opening;

	governor->set_point_ns = target * governor->leader->aim_ns;
	governor->signal_ns = governor->set_point_ns * at->opening / solved;
	opening = controller_of(governor->settings->controller)
			  ->step(governor->controller_state,
				 &(struct observation){
					 .latency_ns = governor->signal_ns,
					 .set_point_ns = governor->set_point_ns,
					 .opening = at->opening,
					 .duration_ns = (uint64_t)governor->window.duration_ns,
					 .settings = governor->settings,
				 });
	return clamp(opening, fmin(solved, at->opening), fmax(solved, at->opening));
}


static void probe(struct governor *governor)
{
	struct position to = governor->at;

	governor->resumed = to;
	governor->probing.latency_ns = governor->usual.latency_ns ?: governor->reading.latency_ns;
	to.opening = fmax(to.opening, is_rate(to.unit) ? to.edge : 0) * exp(governor->probing.step);
	move(governor, MODE_PROBE, to);
}

static void probe_if_due(struct governor *governor)
{
	struct probing *probing = &governor->probing;
	double budget = governor->leader->budget;

	if (!probing->is_free && (governor->now_ns - probing->started_ns < probing->wait_ns || budget < fmin(probing->price * T(PRICE_X, 1) + T(PRICE0, 3), guard_most_saved(governor->leader))))
		return;
	*probing = (struct probing){
		.step = (is_rate(governor->at.unit) ? knee_headroom(governor) : LUMPY_HEADROOM) * T(PROBE_STEP, 0.5),
		.from = governor->at,
		.budget = budget,
		.started_ns = governor->now_ns,
		.wait_ns = (uint64_t)fmin(T(BACKOFF, 2) * (double)probing->wait_ns, LONGEST_WAIT_NS / 2),
	};
	probe(governor);
}

static void rise(struct governor *governor, double stress, double target)
{
	struct position *at = &governor->at;
	double throughput = position_throughput(at, &governor->reading), opening;
	double least = at->opening * (1 + fmax(lever(governor)->resolution, 0.002));
	double edge = at->edge == 0 ? INFINITY : is_rate(at->unit) ? at->edge * exp(-knee_headroom(governor) * T(EDGE, 0.5)) : fmin(at->edge - 1, 0.9 * at->edge);

	if (is_rate(at->unit) && throughput < MOSTLY_USED * at->opening) {
		if (at->depth_requests > 0 && governor->reading.in_flight_requests > MOSTLY_USED * at->depth_requests)
			move(governor, MODE_HOLD, knee_of(governor, *at));
		return;
	}

	/* The budget is spent only where that buys throughput. */
	if (at->unit == OPENING_DEPTH && throughput * ratio(governor->usual.bytes_per_second, governor->reading.bytes_per_second) > T(SATURATED, 0.96) * at->capacity)
		target = lever(governor)->stalls ? stress : fmax(stress, fmin(target, T(SAT_TARGET, 0.7)));
	opening = fmin(trim(governor, stress, target), edge);
	opening = at->unit == OPENING_DEPTH ? floor(opening) : opening;
	if (opening >= least) {
		at->capacity = is_rate(at->unit) ? at->capacity : fmax(at->capacity, throughput * ratio(governor->usual.bytes_per_second, governor->reading.bytes_per_second));
		move(governor, MODE_HOLD, step_to(at, opening));
	} else if (at->unit == OPENING_DEPTH || least > edge) {
		probe_if_due(governor);
	}
}

/* A step passes if it brings throughput, and neither a queue nor misses. */
static void judge_probe(struct governor *governor, bool has_missed)
{
	struct position *at = &governor->at, before = governor->resumed;
	struct probing *probing = &governor->probing;
	double throughput = position_throughput(at, &governor->reading);
	double growth = governor->reading.latency_ns / probing->latency_ns;
	bool has_grown = growth > (is_rate(at->unit) ? T(PROBE_QUEUE, 1.5) : pow(at->opening / before.opening, T(DEPTH_GAIN, 0.7)));

	if (probing->has_met_queue) {
		before = first_rate(governor, *at);
		retreat(governor, before.capacity < probing->from.capacity * exp(T(SAME_CAP, 0.1)) ? probing->from : before);
	} else if (has_grown && is_rate(at->unit) && probing->passed_steps && at->opening > at->capacity) {
		/* The next window shows the capacity. */
		probing->has_met_queue = true;
		restart_window(governor);
	} else if (has_missed || has_grown) {
		before.edge = is_rate(at->unit) || !has_missed ? before.edge : at->opening;
		if (is_rate(at->unit) && probing->passed_steps)
			before.opening = fmin(before.opening, before.capacity * exp(-knee_headroom(governor) / 2));
		retreat(governor, before);
	} else if (governor->now_ns - governor->set_ns < T(PROBE_MS, 300) * NSEC_PER_MSEC) {
		return;
	} else if (position_used(at, &governor->reading) < MOSTLY_USED * at->opening) {
		at->capacity = fmax(at->capacity, throughput);
		at->edge = 0;
		governor->mode = MODE_HOLD;
		if (at->depth_requests > 0)
			move(governor, MODE_HOLD, knee_of(governor, *at));
	} else {
		at->capacity = is_rate(at->unit) ? fmax(at->capacity, fmin(at->opening, throughput)) : throughput;
		probing->step = fmin(2 * probing->step, T(MAX_PROBE, 0.25));
		probing->passed_steps++;
		at->edge = is_rate(at->unit) ? at->opening : 0;
		if (at->opening < at->capacity * exp(-knee_headroom(governor)) && is_rate(at->unit) && T(STOP_PROBE, 1)) {
			at->edge = fmin(at->capacity, at->opening * CLEARLY);
			governor->mode = MODE_HOLD;
			return;
		}
		probe(governor);
	}
}

/* The goal that is in most need, of those that the levers can help. */
static struct guard *neediest(struct governor *governor)
{
	struct guard *found = NULL;
	double most = 0;

	FOR_EACH_GUARD(guard, governor) {
		double need;

		if (!guard->active)
			continue;

		/* A closed gate serves the class first, so it has a backlog only past its share. */
		if (governor->leader && guard->waiting_ios > T(OWN_BACKLOG, 2))
			guard->obstacle = OBSTACLE_OWN_QUEUE;
		else if (!guard_has_yielded(guard) && (guard->debt == 0 || (governor->leader && guard->obstacle != OBSTACLE_MIN && guard->obstacle != OBSTACLE_DEVICE)))
			guard->obstacle = OBSTACLE_NONE;
		if (governor->leader && guard->obstacle == OBSTACLE_OWN_QUEUE)
			continue;
		need = guard_in_danger(guard) ? 1000 + guard->debt : governor->leader ? guard_verdict(guard) / guard_target(guard) + 1e-3 * (guard->debt + (guard == governor->leader)) : 1e-3 + guard_is_overdrawn(guard);
		if (need > most) {
			most = need;
			found = guard;
		}
	}
	return found;
}

static void lead(struct governor *governor, struct guard *guard)
{
	if (governor->leader != guard)
		governor->leader_iops = guard->iops;
	governor->leader = guard;
	governor->reading = window_read(&governor->window, &guard->usage);
	governor->reading.own_request_bytes = governor->reading.own_request_bytes ?: guard->request_bytes ?: 4096;
}


static void close_gate(struct governor *governor, struct guard *guard)
{
	const struct gate_traits *gate = &governor->gate;
	const struct position *learned = &governor->learned;
	bool has_just_rested = governor->rested_ns && governor->now_ns - governor->rested_ns < LONGEST_WAIT_NS;
	struct position to;

	governor->reading = window_read(&governor->window, &guard->usage);
	if (!reaches_neighbours(governor, &gate->depth) && !reaches_neighbours(governor, &gate->rate)) {
		guard->obstacle = governor->reading.root_share > 1 - governor->reading.neighbour_share ? OBSTACLE_ROOT_LOAD : OBSTACLE_NO_NEIGHBOUR;
		return;
	}
	notice_spell(governor);

	/* Neighbours that leave the device idle at times cannot make every I/O slow. */
	if (governor->reading.in_flight_requests * governor->reading.neighbour_share < T(IDLE_REQ, 0.5) && guard_all_missed(guard)) {
		if (guard->tally.ios >= T(IDLE_IOS, 30))
			resign(governor, guard, 2 * guard_statistic_ns(guard), 0);
		return;
	}
	lead(governor, guard);
	FOR_EACH_GUARD(each, governor) {
		each->open_statistic_ns = each->debt > 0 ? guard_statistic_ns(each) : 0;
		each->best_statistic_ns = INFINITY;
		each->harm_s = each->waiting_ios = 0;
	}
	governor->closed_ns = governor->helped_ns = governor->attempt_ns = governor->bound_ns = governor->now_ns;
	governor->met_ns = next_second_ns(governor->now_ns);
	governor->keep_closed_ns = has_just_rested ? LONGEST_WAIT_NS : KEEP_CLOSED_NS;
	governor->probing = (struct probing){ .budget = fmax(0, guard->budget), .started_ns = governor->now_ns, .wait_ns = FIRST_PROBE_NS };
	governor->calm_ns = INFINITY;
	governor->binds = true;
	to = first_step(governor);
	if (learned->opening > 0 && learned->request_bytes == to.request_bytes &&
	    fabs(log(governor->reading.bytes_per_second / governor->open_bytes_per_second)) < log(CLEARLY) && (learned->unit != to.unit || learned->opening < to.opening))
		to = *learned;
	governor->open_bytes_per_second = governor->reading.bytes_per_second;
	retreat(governor, to);
}

static bool window_is_full(const struct governor *governor, double part)
{
	const struct window *window = &governor->window;

	return window->total.device_ns > 0 &&
	       window->duration_ns >= (double)(governor->leader ? lever(governor)->window_ns : 0) &&
	       (window->total.requests >= ENOUGH_REQUESTS ||
		window->duration_ns >= part * LONG_WINDOW_NS);
}


/* Follows the storage at one position. Once that is faster, what was known of it has expired. */
static void track_storage(struct governor *governor, bool is_jammed)
{
	struct record *usual = &governor->usual;
	const struct reading *now = &governor->reading;
	double weight;

	if (usual->seen_ns >= NSEC_PER_SEC && now->latency_ns * CLEARLY < usual->latency_ns && now->bytes_per_second > T(FASTER_KEPT, 0.9) * usual->bytes_per_second &&
	    now->latency_ns * CLEARLY * CLEARLY * usual->bytes_per_second < usual->latency_ns * now->bytes_per_second && governor->window.total.requests >= ENOUGH_REQUESTS * T(FASTER_REQ, 0.9)) {
		FOR_EACH_GUARD(guard, governor) {
			guard->retry_ns = guard_has_yielded(guard) && (governor->is_in_spell || now->latency_ns < (double)guard->goal.latency_ns) ? governor->now_ns : guard->retry_ns;
			guard->pool = (struct evidence){};
		}
		governor->at.edge = is_rate(governor->at.unit) && governor->at.is_cliff ? governor->at.capacity : 0;
		governor->probing.wait_ns = FIRST_PROBE_NS;
		governor->probing.is_free = !lever(governor)->stalls && !is_rate(governor->at.unit);
		*usual = (struct record){};
	}
	if (is_jammed)
		return;
	usual->at = governor->at;
	usual->seen_ns += governor->window.duration_ns;
	weight = fmin(1, governor->window.duration_ns / fmin(usual->seen_ns, 3 * NSEC_PER_SEC));
	usual->latency_ns += (now->latency_ns - usual->latency_ns) * weight;
	usual->bytes_per_second += (now->bytes_per_second - usual->bytes_per_second) * weight;
	if (!governor->is_in_spell && usual->seen_ns >= T(GOOD_S, 1.5) * NSEC_PER_SEC && (!governor->leader || governor->leader->tally.ios >= T(GOOD_IOS, 100)))
		governor->good = *usual, governor->good_ns = governor->now_ns;
	FOR_EACH_GUARD(guard, governor)
		governor->good.seen_ns *= !guard->retry_wait_ns || governor->is_in_spell;
}

/* After a spell, the gate goes back to where it stood. Returns whether it has moved. */
static bool end_spell(struct governor *governor)
{
	const struct position *good = &governor->good.at, *at = &governor->at;

	if (!governor->is_in_spell || governor->usual.seen_ns < T(RETURN_WAIT, 0.3) * NSEC_PER_SEC ||
	    governor->reading.latency_ns > T(RETURN_X, 1.2) * governor->good.latency_ns)
		return false;
	governor->is_in_spell = false;
	FOR_EACH_GUARD(guard, governor) {
		guard->retry_ns = guard->retry_wait_ns = 0;
		guard->aim_ns = (double)guard->goal.latency_ns;
	}
	if (!governor->leader || (good->opening > 0 && good->unit == at->unit && at->unit == OPENING_DEPTH && !lever(governor)->stalls && good->request_bytes == at->request_bytes && at->opening * 2 > good->opening) || (good->opening > 0 && good->request_bytes == at->request_bytes && good->unit == at->unit && governor->good.bytes_per_second < T(RETURN_GAIN, 1.2) * governor->usual.bytes_per_second))
		return false;
	governor->returned_ns = governor->attempt_ns = governor->now_ns;
	move(governor, good->opening > 0 ? MODE_HOLD : MODE_OPEN, *good);
	return true;
}

/* What has been saved pays for a few misses. */
static bool must_close(const struct guard *guard)
{
	return guard_is_swamped(guard) ? guard_in_danger(guard) : guard_is_overdrawn(guard) || (guard_in_danger(guard) && guard->budget < 0);
}

/* Whether the goal has allowed so many times the misses of the last change's stall since then. */
static bool has_paid(const struct governor *governor, double times)
{
	double stall_ns = (double)(governor->set_ns - governor->moved_ns) + T(FREEZE_MS, 25) * NSEC_PER_MSEC;

	return !lever(governor)->stalls || (double)(governor->now_ns - governor->set_ns) * guard_allowed_share(governor->leader) >= times * stall_ns;
}

static void hold(struct governor *governor, struct guard *needy)
{
	double stress = guard_verdict(needy), target = guard_target(needy);

	lead(governor, needy);
	if (needy->debt == 0 && stress <= target && needy->tally.ios >= 30)
		governor->attempt_ns = governor->now_ns;
	if (guard_in_danger(needy)) {
		rescue(governor);
	} else if (stress > target && governor->binds && has_paid(governor, T(FALL_PAID, 1) / (guard_miss_ratio(needy, stress) - 1))) {
		fall(governor, trim(governor, stress, target));
	} else if (stress < target && governor->binds && needy->debt == 0 && has_paid(governor, stress * T(HASTE, 1.5) < target ? T(HASTE_PAID, 0.7) : T(RISE_PAID, 4))) {
		rise(governor, stress, target);
	}
}

/* Whether the closed gate still has a purpose. */
static bool survey(struct governor *governor)
{
	const struct reading *reading = &governor->reading;
	struct position *at = &governor->at;

	if (at->unit == OPENING_DELAY) {
		at->opening = fmax(reading->in_flight_requests, MIN_OPENING);
		governor->binds = at->delay_ns > 0 && reading->waiting_ios > 0;
	} else {
		double used = position_used(at, reading) / at->opening;

		governor->binds = reading->neighbour_share > 0 && (used >= MOSTLY_USED || reading->waiting_ios >= SOME_WAITING_IOS);
	}
	if (governor->binds)
		governor->bound_ns = governor->now_ns;
	governor->binds |= reading->neighbour_share == 0 && governor->now_ns - governor->bound_ns < SLOWING_NS;
	if (reading->neighbour_request_bytes > at->request_bytes / 2.0)
		governor->needless_cap_ns = 0;
	else if (reading->neighbour_request_bytes > 0)
		governor->needless_cap_ns += governor->window.duration_ns;
	return governor->now_ns - governor->bound_ns < governor->keep_closed_ns;
}

/* A goal that was out of reach is tried again when its time has come, or if it is met anyway. */
static void retry_goals(struct governor *governor)
{
	FOR_EACH_GUARD(guard, governor) {
		bool is_met = guard->tally.ios >= 100 && guard_is_met(guard, governor->now_ns - KEEP_CLOSED_NS / 6);

		if (guard_has_yielded(guard) && (governor->now_ns >= guard->retry_ns || is_met)) {
			guard->retry_ns = 0;
			guard_aim(guard, 0);
			guard->obstacle = OBSTACLE_NONE;
			guard->best_statistic_ns = INFINITY;
			governor->attempt_ns = governor->now_ns;
			governor->place_ns = 0;
		} else if (!guard_has_yielded(guard) && governor->now_ns - governor->attempt_ns > KEEP_CLOSED_NS / 3 * !governor->leader && guard->debt == 0 && guard->tally.ios >= 100 && guard_is_met(guard, governor->now_ns - KEEP_CLOSED_NS / 3)) {
			guard->retry_wait_ns = 0;
		}
	}
}


static void steer(struct governor *governor, struct guard *needy)
{
	struct position to = governor->at;

	governor->helped_ns = needy ? governor->now_ns : governor->helped_ns;
	if (governor->gate.passive) {
		/* A gate that enforces nothing never sees an effect, so it only takes first steps. */
		governor->calm_ns = INFINITY;
		if (needy && must_close(needy))
			move(governor, MODE_HOLD, first_step(governor));
		else if (governor->now_ns - governor->set_ns > SHOWN_SECONDS * NSEC_PER_SEC / 3)
			open_gate(governor);
	} else if (!survey(governor)) {
		governor->rested_ns = governor->now_ns;
		open_gate(governor);
	} else if (governor->mode == MODE_PROBE) {
		judge_probe(governor, needy && needy->debt >= T(CLEAN, 1.5));
	} else if (to.request_bytes && governor->needless_cap_ns >= SHOWN_SECONDS * NSEC_PER_SEC) {
		to.request_bytes = 0;
		move(governor, MODE_HOLD, to);
	} else if (to.opening * T(FLOOR_SLACK, 1.2) < floor_of(governor, &to)) {
		move(governor, MODE_HOLD, to);
	} else if (needy) {
		hold(governor, needy);
	} else if (governor->now_ns - governor->helped_ns > T(OWN_S, 5) * NSEC_PER_SEC && is_in_vain(governor)) {
		give_up(governor, true);
	}
}

static void decide(struct governor *governor)
{
	static const struct usage nobody;
	struct guard *needy = neediest(governor);
	bool in_danger = needy && guard_in_danger(needy), is_harmed = false;
	bool in_debt = needy && needy->debt >= T(CLEAN, 1.5);

	FOR_EACH_GUARD(guard, governor)
		is_harmed |= guard->harm_s > T(MOST_HARM_S, 250);
	if (is_harmed && governor->leader) {
		give_up(governor, true);
		return;
	}
	if (!window_is_full(governor, in_danger ? T(URGENT, 0.5) : 1))
		return;
	governor->reading = window_read(&governor->window, governor->leader ? &governor->leader->usage : &nobody);
	track_storage(governor, in_debt && guard_is_swamped(needy));
	retry_goals(governor);
	if (!in_debt && end_spell(governor))
		return;
	if (governor->leader) {
		double latency_ns = governor->reading.latency_ns;

		steer(governor, needy);
		governor->calm_ns = fmin(latency_ns, governor->calm_ns * T(CALM_GROWTH, 1.001));
	} else if (needy && must_close(needy)) {
		close_gate(governor, needy);
	}
	if (!in_debt || in_danger || governor->window.duration_ns > 2 * LONG_WINDOW_NS)
		restart_window(governor);
}

/* The period in which a neighbour starts, or a quota runs out, shows neither load. */
static bool has_new_load(struct governor *governor, const struct sample *sample)
{
	const struct window *window = &governor->window;
	double in_flight = ratio(sample->total.device_ns, (double)sample->duration_ns);
	double expected = ratio(window->total.requests * (double)sample->duration_ns, window->duration_ns);
	bool has_jumped = in_flight > LOAD_JUMP * fmax(1, governor->in_flight_requests);

	governor->in_flight_requests = in_flight > 0 ? in_flight : governor->in_flight_requests;
	return has_jumped || (expected > ENOUGH_REQUESTS / 2 && sample->total.requests * 2 < expected && window->duration_ns > 0 && lever(governor)->window_ns == 0);
}

static void observe(struct governor *governor, const struct sample *sample)
{
	enum grip grip = governor->unsettled_ns > 0 ? GATE_SETTLES : !governor->leader ? GATE_IS_OPEN : governor->binds ? GATE_BINDS : GATE_IS_SLACK;
	bool is_telling = !has_new_load(governor, sample) && grip != GATE_SETTLES && !sample->is_partial;
	struct guard *active = NULL;

	governor->now_ns = sample->now_ns;
	governor->busy_cgroups = sample->busy_cgroups;
	window_add(&governor->window, sample);
	FOR_EACH_GUARD(guard, governor) {
		guard_observe(guard, sample, grip, governor->set_ns);
		if (governor->leader && guard->obstacle != OBSTACLE_OWN_QUEUE && (!governor->is_in_spell || guard->retry_wait_ns))
			guard_observe_harm(guard, sample);
		usage_add(&guard->usage, &sample->classes[guard->class_id].usage);
		active = guard->active && guard->open_statistic_ns > 0 ? guard : active;
	}
	if (!is_telling)
		restart_window(governor);
	if (!governor->leader)
		return;
	if (!governor->leader->active && active)
		governor->leader = active;
	if (governor->now_ns - governor->probing.started_ns < SHOWN_SECONDS * NSEC_PER_SEC)
		governor->probing.price = fmax(governor->probing.price, governor->probing.budget - governor->leader->budget);
	governor->leader_iops += (sample->classes[governor->leader->class_id].usage.metered_ios / seconds(sample->duration_ns) - governor->leader_iops) *
				 fmin(1, seconds(sample->duration_ns) / T(LEADER_S, 1.5));
}

void governor_wait(struct governor *governor, const struct sample *sample)
{
	if (governor->unsettled_ns > 0) {
		governor->set_ns = sample->now_ns;
		governor->unsettled_ns += lever(governor)->stalls ? T(ECHO, 2) * (double)sample->duration_ns : 0;
	}
	observe(governor, sample);
}

/* What broke the goal before the gate held it is not shown against the gate. */
static void start_showing(struct governor *governor)
{
	if (governor->shown_ns >= governor->closed_ns)
		return;
	if (!guard_is_met(governor->leader, governor->met_ns) || governor->leader->is_stalled)
		governor->met_ns = next_second_ns(governor->now_ns);
	else if (governor->now_ns >= governor->met_ns + NSEC_PER_SEC / 2)
		governor->shown_ns = governor->met_ns;
}

uint64_t governor_shown_from_ns(const struct governor *governor, uint64_t now_ns)
{
	uint64_t nearest = (now_ns + NSEC_PER_SEC / 2) / NSEC_PER_SEC;
	uint64_t from_ns = nearest > SHOWN_SECONDS ? (nearest - SHOWN_SECONDS) * NSEC_PER_SEC : 0;

	return from_ns > governor->shown_ns ? from_ns : governor->shown_ns;
}

static void publish(struct governor *governor)
{
	const struct position *at = &governor->at;
	struct decision *decision = &governor->decision;
	bool is_smooth = governor->gate.rate.smooth;

	*decision = (struct decision){
		.opening = at->opening,
		.unit = at->opening > 0 ? at->unit : lever_main(&governor->gate)->unit,
		.depth_requests = at->depth_requests,
		.disk_share = decision->disk_share,
		.request_bytes = at->request_bytes,
		.priced_bytes = at->priced_bytes,
		.delay_ns = at->delay_ns,
		.crowd = at->crowd,
		.smooth = is_smooth,
	};
	if (!governor->leader)
		return;
	if (governor->settings->controller == CONTROLLER_PID)
		decision->delay_ns = PID_STEP_NS * floor(at->delay_ns / PID_STEP_NS + 0.5);
	decision->leader_class_id = governor->leader->class_id;
	decision->leader_cost = at->leader_cost;
	decision->leader_iops = is_rate(at->unit) ? at->leader_cost * governor->leader_iops : 0;

	/* At the knee each I/O too many stays in the queue for long, so others make room at once. */
	if (is_smooth && governor->gate.on_packets) {
		decision->yield_ns = T(YIELD, 0.5) * at->leader_cost * NSEC_PER_SEC / fmax(at->opening, decision->leader_iops);
		decision->yielded_share = decision->yield_ns * governor->leader_iops / NSEC_PER_SEC;
	}
}

const struct decision *governor_step(struct governor *governor, const struct sample *sample,
				     struct floor floor)
{
	observe(governor, sample);
	governor->floor = floor;
	if (governor->leader && !governor->leader->active) {
		open_gate(governor);
	} else if (governor->unsettled_ns > 0) {
		governor->unsettled_ns -= (double)sample->duration_ns;
		if (governor->unsettled_ns <= 0 && governor->mode == MODE_DRAIN) {
			move(governor, MODE_HOLD, governor->resumed);
			governor->unsettled_ns = 0;
		}
	} else {
		decide(governor);
	}
	if (governor->leader)
		start_showing(governor);
	publish(governor);
	return &governor->decision;
}

bool governor_is_calm(const struct governor *governor)
{
	FOR_EACH_GUARD(guard, governor) {
		if (guard->debt > 0)
			return false;
	}
	return !governor->leader;
}

bool governor_slows(const struct governor *governor)
{
	return governor->leader && !governor->gate.passive &&
	       (governor->bound_ns >= governor->set_ns ? governor->now_ns - governor->bound_ns < SLOWING_NS + (uint64_t)governor->window.duration_ns : governor->binds || governor->bound_ns == governor->closed_ns);
}

void governor_disregard(struct governor *governor, const struct sample *sample)
{
	if (governor->leader)
		governor->unsettled_ns = fmax(governor->unsettled_ns, (double)sample->duration_ns + 1);
}
