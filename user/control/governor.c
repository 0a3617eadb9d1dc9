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
#define MOSTLY_USED T(MOSTLY_USED, 0.75)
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
#define CLEARLY T(CLEARLY, 1.3)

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
double bearable_latency_ns(const struct goal *goal)
{
	return (double)goal->latency_ns * (goal->percentile > 0 ? T(BEAR_TAIL, 0.5) : T(BEAR_MEAN, 0.8));
}

static const struct lever *lever(const struct governor *governor)
{
	return lever_of(&governor->gate, governor->at.unit);
}

static double knee_headroom(const struct governor *governor)
{
	return governor->gate.rate.smooth ? SMOOTH_HEADROOM : LUMPY_HEADROOM;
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

/* The lowest opening that keeps the minimums, the bands, and room for the leader. */
static double floor_of(const struct governor *governor, const struct position *at)
{
	const struct reading *reading = &governor->reading;
	const struct rate *entry = &governor->leader->entry;
	double in_unit = entry->unit == RATE_IOPS
				 ? reading->ios_per_second
				 : reading->bytes_per_second / reading->disk_share;
	double iops = fmax(governor->floor.iops,
			   reading->ios_per_second * fmin(2, ratio(entry->per_second, in_unit)));
	double least = lever_of(&governor->gate, at->unit)->least;
	double share = at->unit == OPENING_IOPS ? 1 : reading->disk_share;
	double own = share * at->leader_cost * governor->leader_iops;

	if (!is_rate(at->unit))
		return fmax(least, share * iops *
					   fmin(reading->latency_ns,
						bearable_latency_ns(&governor->leader->goal)) /
					   NSEC_PER_SEC);
	return fmax(own + fmax(fmax(least, FLOOR_SHARE * at->capacity),
			       share * (iops - governor->leader_iops)),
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

/* The only writer of the position. */
static void move(struct governor *governor, enum mode mode, struct position to)
{
	const struct lever *moved = lever_of(&governor->gate, to.unit);
	const struct reading *reading = &governor->reading;
	const struct position *from = &governor->at;
	bool is_same_lever = from->opening > 0 && to.opening > 0 && from->unit == to.unit;

	if (to.opening > 0) {
		to.opening = fmax(to.opening, floor_of(governor, &to));
		to.opening = to.unit == OPENING_DEPTH ? ceil(to.opening) : to.opening;
		to.delay_ns = to.unit == OPENING_DELAY ? delay_for(governor, to.opening) : 0;
	}
	FOR_EACH_GUARD(guard, governor) {
		double stress = guard_stress(guard, guard->pool);

		if (is_same_lever && from->capacity == to.capacity && mode == MODE_HOLD &&
		    governor->mode == MODE_HOLD)
			guard_rebase(guard, position_predict(from, stress, to.opening) / stress);
		else if (governor->mode != MODE_DRAIN)
			guard_forget(guard);
	}

	/* What is in the device, or has been given its turn, goes on under the old opening. */
	governor->unsettled_ns = (double)moved->settle_ns;
	if (!is_same_lever || moved->stalls || mode == MODE_DRAIN || to.opening < from->opening / CLEARLY)
		governor->unsettled_ns += reading->latency_ns;
	if (governor->gate.on_packets)
		governor->unsettled_ns += fmin(
			NSEC_PER_SEC, ratio(reading->waiting_ios * NSEC_PER_SEC, reading->ios_per_second));
	if (governor->gate.passive)
		governor->unsettled_ns = 0;
	if (!is_same_lever || from->capacity != to.capacity)
		memset(governor->controller_state, 0,
		       controller_of(governor->settings->controller)->state_bytes);
	if (to.opening == 0)
		governor->leader = NULL;
	governor->decision.disk_share = reading->disk_share;
	governor->usual = (struct pace_of_storage){};
	governor->moved_ns = governor->now_ns;
	governor->mode = mode;
	governor->at = to;
	restart_window(governor);
}

static void open_gate(struct governor *governor)
{
	if (governor->mode == MODE_HOLD)
		governor->learned = governor->at;
	governor->needless_cap_ns = 0;
	move(governor, MODE_OPEN, (struct position){});
}

/* Goes to a lower position. Under a rate, a backlog would leave only by the few percent to spare. */
static void retreat(struct governor *governor, struct position to)
{
	double backlog_ns = governor->reading.latency_ns;

	governor->probe_due_ns = governor->now_ns + governor->probe_wait_ns;
	if (!is_rate(to.unit) || governor->gate.rate.stalls || governor->gate.passive ||
	    backlog_ns < bearable_latency_ns(&governor->leader->goal) ||
	    to.opening < DRAIN_SHARE * to.capacity) {
		move(governor, MODE_HOLD, to);
		return;
	}
	governor->resumed = to;
	to.opening *= fmax(DRAIN_SHARE, 1 - T(DRAIN_X, 1.5) * backlog_ns / (double)governor->settings->period_ns);
	move(governor, MODE_DRAIN, to);
	governor->unsettled_ns = fmax(governor->unsettled_ns, backlog_ns / DRAIN_SHARE);
}

/* A class that the device serves much sooner than the others is not waiting in their queue. */
static bool shares_the_queue(const struct reading *reading)
{
	return reading->own_latency_ns == 0 || reading->own_latency_ns > T(SHARES, 0.3) * reading->latency_ns;
}

static uint32_t size_cap(const struct governor *governor)
{
	if (governor->gate.keeps_size || governor->gate.on_packets ||
	    !shares_the_queue(&governor->reading) || !guard_is_swamped(governor->leader))
		return governor->at.request_bytes;
	return position_size_cap(&governor->at, &governor->reading,
				 (double)governor->leader->goal.latency_ns);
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
	double headroom = knee_headroom(governor);

	to.unit = governor->gate.rate.unit;
	to.open_stress = fmax(CLEARLY, guard_stress(leader, leader->run));
	position_anchor(&to, &governor->reading);
	if (!guard_is_swamped(leader))
		headroom = fmax(headroom, T(SLOPE_START, 0.4));
	to.opening = to.capacity * exp(-headroom);
	return to;
}

/* Saturated storage shows its capacity, and Little's law turns that into a depth. */
static struct position first_step(const struct governor *governor)
{
	const struct gate_traits *gate = &governor->gate;
	struct position to = { .unit = gate->depth.unit, .request_bytes = size_cap(governor) };

	position_anchor(&to, &governor->reading);
	to.opening = to.capacity * bearable_latency_ns(&governor->leader->goal) / NSEC_PER_SEC;
	to.opening = fmin(to.opening, governor->reading.in_flight_requests / CLEARLY);
	if (reaches_neighbours(governor, &gate->rate) &&
	    (gate->depth.least == 0 || !shares_the_queue(&governor->reading) ||
	     (gate->depth.stalls && to.opening < gate->depth.least)))
		return first_rate(governor, to);
	to.opening = to.unit == OPENING_DEPTH ? fmax(1, floor(to.opening)) : to.opening;
	return to;
}

/* The widest position at which no queue stands in the storage. It costs next to no throughput. */
static struct position knee_of(const struct governor *governor, struct position at)
{
	if (at.depth_requests > 0) {
		at.unit = OPENING_DEPTH;
		at.opening = at.depth_requests;
		at.depth_requests = 0;
	} else if (is_rate(at.unit)) {
		at.opening = at.capacity * exp(-knee_headroom(governor));
	} else {
		at.opening = fmax(at.opening,
				  round(at.capacity * governor->reading.latency_ns / NSEC_PER_SEC));
	}
	return at;
}

static void give_up(struct governor *governor, enum obstacle obstacle)
{
	struct guard *leader = governor->leader;
	double wait_ns = fmax(2 * (double)leader->retry_wait_ns,
			      (double)(governor->now_ns - governor->closed_ns) / ATTEMPT_SHARE);

	leader->obstacle = obstacle;
	leader->retry_wait_ns = (uint64_t)clamp(wait_ns, FIRST_RETRY_NS, LONGEST_WAIT_NS);
	leader->retry_ns = governor->now_ns + leader->retry_wait_ns;
	governor->learned = (struct position){};
	move(governor, MODE_YIELD,
	     obstacle == OBSTACLE_DEVICE ? knee_of(governor, governor->at) : governor->at);
}

/* The lever that is being steered is at its end, and the goal is still broken. */
static void add_lever(struct governor *governor, bool at_min)
{
	struct position knee = knee_of(governor, governor->at), to = knee;
	double of_capacity = position_throughput(&governor->at, &governor->reading) / knee.capacity;

	if (at_min || is_rate(governor->at.unit) ||
	    !reaches_neighbours(governor, &governor->gate.rate)) {
		give_up(governor, at_min ? OBSTACLE_MIN : OBSTACLE_DEVICE);
		return;
	}
	to.depth_requests = knee.opening;
	to = first_rate(governor, to);
	to.capacity /= clamp(of_capacity, FLOOR_SHARE, 1);
	to.opening = to.capacity * exp(-knee_headroom(governor));
	move(governor, MODE_HOLD, to);
}

/* A class that is served first still waits for a place, which comes free depth times a latency. */
static bool depth_still_helps(struct governor *governor)
{
	const struct position *at = &governor->at;
	double before_ns = governor->wait_ns;

	governor->wait_ns = governor->reading.latency_ns *
			    (at->unit == OPENING_DEPTH ? 1 + 1 / at->opening : 1);
	return before_ns == 0 || governor->wait_ns < before_ns ||
	       governor->wait_ns > T(SLOWER, 1.6) * before_ns ||
	       position_throughput(at, &governor->reading) > T(KNEE_KEPT, 0.9) * at->capacity;
}

static void fall(struct governor *governor, double opening)
{
	struct position to = governor->at;
	double lowest = floor_of(governor, &to), least = lever(governor)->least;
	bool at_floor = to.opening <= (to.unit == OPENING_DEPTH ? ceil(lowest) : lowest * 1.1) ||
			(to.delay_ns > 0 && to.delay_ns >= (double)governor->settings->max_delay_ns);

	if (at_floor || (!is_rate(to.unit) && !depth_still_helps(governor))) {
		add_lever(governor, at_floor && governor->floor.has_min && lowest > least);
		return;
	}
	to.opening = fmin(opening, to.opening * (1 - lever(governor)->resolution));
	if (to.unit == OPENING_DEPTH)
		to.opening = fmax(1, fmin(round(to.opening), governor->at.opening - 1));
	if (guard_in_danger(governor->leader))
		retreat(governor, to);
	else
		move(governor, MODE_HOLD, to);
}

/* Latency that rises with no more throughput means slower storage, which is mostly a spell. */
static void remember_former(struct governor *governor)
{
	const struct pace_of_storage *usual = &governor->usual;

	if (governor->former_latency_ns == 0 && usual->seen_ns >= T(FORMER_S, 1.5) * NSEC_PER_SEC &&
	    governor->reading.latency_ns > CLEARLY * usual->latency_ns &&
	    governor->reading.bytes_per_second * (governor->leader ? CLEARLY : 1 / CLEARLY) < usual->bytes_per_second) {
		governor->former = governor->at;
		governor->former_latency_ns = usual->latency_ns;
	}
}

/* For a goal in danger there is no time to trim: the model sets the opening. */
static void rescue(struct governor *governor)
{
	const struct guard *leader = governor->leader;
	struct position at = governor->at;
	double used = position_used(&at, &governor->reading), goal_ns = (double)leader->goal.latency_ns;
	struct evidence seen = leader->run;
	double stress;

	if (size_cap(governor) != at.request_bytes) {
		governor->wait_ns = 0;
		retreat(governor, first_step(governor));
		return;
	}
	if (is_rate(at.unit) && guard_is_swamped(leader) && used * T(OUTRUN, 1.1) < at.opening &&
	    (at.depth_requests > 0 || governor->reading.latency_ns > bearable_latency_ns(&leader->goal))) {
		governor->probe_wait_ns = FIRST_PROBE_NS;
		retreat(governor, first_rate(governor, at));
		return;
	}
	if (!guard_is_swamped(leader)) {
		double weight = fmin(1, ratio(T(PRIOR, 3), leader->pool.allowed));

		seen.misses += weight * leader->pool.misses;
		seen.allowed += weight * leader->pool.allowed;
	}
	stress = guard_stress(leader, seen);
	if (!is_rate(at.unit)) {
		stress = fmin(stress, guard_statistic_ns(leader) / goal_ns);
		if (governor->wait_ns == 0)
			governor->at.capacity = position_throughput(&at, &governor->reading);
	}
	if (!governor->binds)
		at.opening = fmin(at.opening, used / MOSTLY_USED);
	fall(governor, position_solve(&at, stress, guard_target(leader)));
}

/* The controller sees a plant whose latency is proportional to the opening. */
static double trim(struct governor *governor, double stress, double target)
{
	const struct position *at = &governor->at;
	double solved = position_solve(at, stress, target), opening;

	governor->set_point_ns = target * (double)governor->leader->goal.latency_ns;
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
	to.opening = fmax(to.opening, is_rate(to.unit) ? to.capacity : 0) * exp(governor->probe_step);
	move(governor, MODE_PROBE, to);
}

static void rise(struct governor *governor, double stress, double target)
{
	const struct guard *leader = governor->leader;
	struct position to = governor->at;
	double throughput = position_throughput(&to, &governor->reading);
	double edge = is_rate(to.unit) ? to.capacity * exp(-knee_headroom(governor) * T(EDGE, 0.5)) : INFINITY;

	/* The budget is spent only where that buys throughput. */
	if (to.unit == OPENING_DEPTH && throughput > T(SATURATED, 0.97) * to.capacity)
		target = fmax(stress, fmin(target, T(SAT_TARGET, 0.8)));
	to.opening = fmin(trim(governor, stress, target), edge);
	to.opening = to.unit == OPENING_DEPTH ? floor(to.opening) : to.opening;
	if (to.opening > governor->at.opening * (1 + lever(governor)->resolution)) {
		to.capacity = is_rate(to.unit) ? to.capacity : fmax(to.capacity, throughput);
		governor->wait_ns = 0;
		move(governor, MODE_HOLD, to);
	} else if ((to.unit == OPENING_DEPTH || governor->at.opening * (1 + 2 * lever(governor)->resolution + 0.01) >= edge) &&
		   governor->now_ns >= governor->probe_due_ns &&
		   leader->budget >= fmin(governor->probe_price, T(MAX_PRICE, 9))) {
		governor->probe_budget = leader->budget;
		governor->probe_step = knee_headroom(governor) * T(PROBE_STEP, 0.5);
		governor->wait_ns = 0;
		probe(governor);
	}
}

/* A step passes if it brings throughput, and neither a queue nor misses. */
static void judge_probe(struct governor *governor, bool has_missed)
{
	struct position *at = &governor->at, *before = &governor->resumed;
	double throughput = position_throughput(at, &governor->reading);
	bool has_queue = governor->reading.latency_ns >
			 governor->wait_ns * (is_rate(at->unit) ? CLEARLY : pow(at->opening / before->opening, T(DEPTH_GAIN, 0.7)));

	if (has_missed || has_queue) {
		governor->probe_wait_ns = (uint64_t)fmin(2 * (double)governor->probe_wait_ns, LONGEST_WAIT_NS / 3);
		governor->probe_price = governor->probe_budget - governor->leader->budget;
		if (is_rate(at->unit) && before->opening > throughput * exp(-knee_headroom(governor) / 2) && has_queue) {
			before->capacity = throughput;
			before->opening = throughput * exp(-knee_headroom(governor));
		} else if (is_rate(at->unit) && before->opening >= before->capacity) {
			before->capacity = at->opening;
			before->opening *= exp(-knee_headroom(governor));
		}
		governor->wait_ns = 0;
		retreat(governor, *before);
	} else if (!governor->binds) {
		at->capacity = at->opening;
		governor->mode = MODE_HOLD;
		governor->wait_ns = 0;
	} else if (governor->now_ns - governor->moved_ns >= T(PROBE_MS, 300) * NSEC_PER_MSEC) {
		at->capacity = is_rate(at->unit) ? at->opening : throughput;
		governor->probe_step = fmin(2 * governor->probe_step, log(2));
		governor->probe_wait_ns = FIRST_PROBE_NS;
		probe(governor);
	}
}

/* A closed gate serves the class first, so it waits long only if it wants more than its share. */
static bool queues_behind_itself(const struct governor *governor, const struct guard *guard)
{
	return guard->usage.wait_ns > governor->window.duration_ns &&
	       guard->usage.wait_ns > guard->usage.metered_ios * (double)guard->goal.latency_ns / 2 &&
	       guard->usage.device_ns < guard->usage.requests * (double)guard->goal.latency_ns;
}

/* Whether some class is clearly better off than with the gate open. It must be told by then. */
static bool is_in_vain(const struct governor *governor)
{
	FOR_EACH_GUARD(guard, governor) {
		if (guard->active && guard->open_mean_ns > 0 &&
		    (guard->tally.ios < T(VAIN_IOS, 30) ||
		     (CLEARLY * tally_latency_ns(&guard->tally, 0) < guard->open_mean_ns &&
		      guard_statistic_ns(guard) < guard->open_statistic_ns)))
			return false;
	}
	return true;
}

/* The goal that is in most need, of those that the levers can still help. */
static struct guard *neediest(struct governor *governor)
{
	struct guard *found = NULL;
	double most = 0;

	FOR_EACH_GUARD(guard, governor) {
		double need = guard->debt + guard_verdict(guard) / guard_target(guard) * 100 + 1000 * guard_in_danger(guard);

		if (!guard->active || guard_has_yielded(guard))
			continue;
		if (governor->leader ? governor->window.duration_ns > 0 : guard->debt == 0)
			guard->obstacle = governor->leader && queues_behind_itself(governor, guard) ? OBSTACLE_OWN_QUEUE : OBSTACLE_NONE;
		if (guard->obstacle != OBSTACLE_OWN_QUEUE && need > most) {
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
}

static void close_gate(struct governor *governor, struct guard *guard)
{
	const struct gate_traits *gate = &governor->gate;
	const struct position *learned = &governor->learned;
	struct position to;

	governor->reading = window_read(&governor->window, &guard->usage);
	if (!reaches_neighbours(governor, &gate->depth) && !reaches_neighbours(governor, &gate->rate)) {
		if (!guard_has_yielded(guard))
			guard->obstacle = governor->reading.root_share > 1 - governor->reading.neighbour_share
				? OBSTACLE_ROOT_LOAD : OBSTACLE_NO_NEIGHBOUR;
		return;
	}
	remember_former(governor);
	lead(governor, guard);
	FOR_EACH_GUARD(each, governor) {
		each->open_mean_ns = each->debt > 0 ? tally_latency_ns(&each->tally, 0) : 0;
		each->open_statistic_ns = guard_statistic_ns(each);
	}
	governor->closed_ns = governor->bound_ns = governor->now_ns;
	governor->probe_wait_ns = FIRST_PROBE_NS;
	governor->met_ns = next_second_ns(governor->now_ns);
	governor->wait_ns = 0;
	to = first_step(governor);
	if (guard_has_yielded(guard)) {
		move(governor, MODE_YIELD, to);
		return;
	}
	if (learned->opening > 0 && learned->request_bytes == to.request_bytes &&
	    fabs(log(position_throughput(learned, &governor->reading) / learned->capacity)) < log(CLEARLY) && learned->opening < learned->capacity * exp(-2 * knee_headroom(governor)))
		to = *learned;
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
static void track_storage(struct governor *governor, bool is_clean)
{
	struct pace_of_storage *usual = &governor->usual;
	const struct reading *now = &governor->reading;
	double weight;

	if (usual->seen_ns >= NSEC_PER_SEC && now->latency_ns * CLEARLY * CLEARLY < usual->latency_ns &&
	    now->bytes_per_second * T(FASTER_KEPT, 1.1) > usual->bytes_per_second && governor->window.total.requests >= ENOUGH_REQUESTS / 2) {
		FOR_EACH_GUARD(guard, governor) {
			guard->retry_ns = guard_has_yielded(guard) ? governor->now_ns : 0;
			guard->pool = (struct evidence){};
		}
		governor->probe_due_ns = governor->now_ns;
		*usual = (struct pace_of_storage){};
	}
	if (!is_clean)
		return;
	usual->seen_ns += governor->window.duration_ns;
	weight = fmin(1, governor->window.duration_ns / fmin(usual->seen_ns, 3 * NSEC_PER_SEC));
	usual->latency_ns += (now->latency_ns - usual->latency_ns) * weight;
	usual->bytes_per_second += (now->bytes_per_second - usual->bytes_per_second) * weight;
}

static void watch_open(struct governor *governor, struct guard *needy)
{
	/* What has been saved pays for a few misses. */
	if (needy && guard_in_danger(needy) && (needy->budget < 0 || guard_is_swamped(needy))) {
		close_gate(governor, needy);
		return;
	}
	FOR_EACH_GUARD(guard, governor) {
		if (!governor->leader && guard_has_yielded(guard) && guard_in_danger(guard) && governor->usual.seen_ns > 0 &&
		    governor->reading.latency_ns > LOAD_JUMP * governor->usual.latency_ns)
			close_gate(governor, guard);
	}
}

static void hold(struct governor *governor, struct guard *needy)
{
	double stress = guard_verdict(needy), target = guard_target(needy);

	lead(governor, needy);
	if (guard_in_danger(needy)) {
		if (!reaches_neighbours(governor, lever(governor)) && !governor->binds) {
			open_gate(governor);
			return;
		}
		remember_former(governor);
		rescue(governor);
	} else if (stress > target && governor->binds) {
		double opening = trim(governor, stress, target);

		if (needy->pool.misses > needy->pool.allowed || (governor->at.opening > 1.1 * floor_of(governor, &governor->at) && (governor->at.unit != OPENING_DEPTH || governor->at.opening > ceil(floor_of(governor, &governor->at)))))
			fall(governor, opening);
	} else if (stress < target && governor->binds && needy->debt == 0) {
		double usual_ns = governor->usual.latency_ns ?: governor->reading.latency_ns;

		if (!lever(governor)->stalls || stress * T(HASTE, 1.5) < target || governor->now_ns - governor->moved_ns > T(DWELL_S, 8) * NSEC_PER_SEC)
			rise(governor, stress, target);
		if (governor->mode == MODE_PROBE)
			governor->wait_ns = usual_ns;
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

		governor->binds = reading->neighbour_share > 0 && (used >= MOSTLY_USED ||
			(used >= 1 - MOSTLY_USED && reading->waiting_ios >= SOME_WAITING_IOS));
	}
	if (governor->binds)
		governor->bound_ns = governor->now_ns;
	if (reading->neighbour_request_bytes > at->request_bytes / 2.0)
		governor->needless_cap_ns = 0;
	else if (reading->neighbour_request_bytes > 0)
		governor->needless_cap_ns += governor->window.duration_ns;
	return governor->now_ns - governor->bound_ns < KEEP_CLOSED_NS;
}

static bool retry_is_due(struct governor *governor)
{
	bool is_due = false;

	FOR_EACH_GUARD(guard, governor) {
		if (guard_has_yielded(guard) && (governor->now_ns >= guard->retry_ns ||
		     (governor->now_ns - guard->danger_ns > KEEP_CLOSED_NS / 6 && guard->debt == 0 && guard->pool.misses <= guard->pool.allowed && guard_is_met(guard, governor->now_ns - KEEP_CLOSED_NS / 6)))) {
			guard->retry_ns = 0;
			is_due |= guard == governor->leader;
		}
		if (!guard_has_yielded(guard) && governor->now_ns - guard->danger_ns > KEEP_CLOSED_NS)
			guard->retry_wait_ns = 0;
	}
	return is_due;
}

static void decide(struct governor *governor)
{
	static const struct usage nobody;
	struct guard *needy = neediest(governor);
	bool in_danger = needy && guard_in_danger(needy), is_clean = !needy || needy->debt < 1.5;

	if (!window_is_full(governor, in_danger ? T(URGENT, 0.5) : 1))
		return;
	governor->reading = window_read(&governor->window, governor->leader ? &governor->leader->usage : &nobody);
	track_storage(governor, is_clean);
	if (retry_is_due(governor) && governor->mode == MODE_YIELD) {
		governor->mode = MODE_HOLD;
		governor->closed_ns = governor->now_ns;
		governor->met_ns = next_second_ns(governor->now_ns);
		governor->wait_ns = 0;
	}
	if (governor->former_latency_ns > 0 && is_clean &&
	    governor->now_ns - governor->moved_ns > T(FORMER_WAIT, 0.5) * NSEC_PER_SEC &&
	    governor->reading.latency_ns < CLEARLY * governor->former_latency_ns) {
		governor->former_latency_ns = 0;
		if (governor->leader) {
			FOR_EACH_GUARD(guard, governor)
				guard->retry_ns = 0;
			governor->wait_ns = 0;
			move(governor, governor->former.opening > 0 ? MODE_HOLD : MODE_OPEN, governor->former);
			return;
		}
	}

	if (governor->mode == MODE_OPEN) {
		watch_open(governor, needy);
	} else if (!survey(governor)) {
		open_gate(governor);
	} else if (governor->mode == MODE_PROBE) {
		judge_probe(governor, !is_clean);
	} else if (governor->at.request_bytes && governor->needless_cap_ns >= SHOWN_SECONDS * NSEC_PER_SEC) {
		struct position to = governor->at;

		to.request_bytes = 0;
		move(governor, governor->mode, to);
	} else if (governor->at.opening * 1.1 < floor_of(governor, &governor->at)) {
		move(governor, governor->mode, governor->at);
	} else if (needy && (governor->mode == MODE_HOLD || in_danger)) {
		governor->mode = MODE_HOLD;
		hold(governor, needy);
	} else if (is_in_vain(governor)) {
		if (!guard_has_yielded(governor->leader))
			give_up(governor, governor->leader->obstacle);
		open_gate(governor);
	}
	if (is_clean || in_danger || governor->window.duration_ns > 2 * LONG_WINDOW_NS)
		restart_window(governor);
}

void governor_wait(struct governor *governor, const struct sample *sample)
{
	double in_flight = ratio(sample->total.device_ns, (double)sample->duration_ns);
	bool is_settled = governor->unsettled_ns <= 0;
	bool has_jumped = in_flight > LOAD_JUMP * governor->in_flight_requests && in_flight > LOAD_JUMP;
	struct guard *active = NULL;

	governor->now_ns = sample->now_ns;
	governor->in_flight_requests = in_flight > 0 ? in_flight : governor->in_flight_requests;
	window_add(&governor->window, sample);
	FOR_EACH_GUARD(guard, governor) {
		guard_observe(guard, sample, is_settled, governor->leader && governor->binds);
		usage_add(&guard->usage, &sample->classes[guard->class_id].usage);
		active = guard->active ? guard : active;
	}
	if (!is_settled || sample->is_partial || has_jumped)
		restart_window(governor);
	if (!governor->leader)
		return;
	if (!governor->leader->active && active && active->open_mean_ns > 0)
		governor->leader = active;
	governor->leader_iops += (sample->classes[governor->leader->class_id].usage.metered_ios /
					  seconds(sample->duration_ns) -
				  governor->leader_iops) *
				 fmin(1, seconds(sample->duration_ns) / T(LEADER_S, 1.5));
}

/* What broke the goal before the gate held it is not shown against the gate. */
static void start_showing(struct governor *governor)
{
	if (governor->shown_ns >= governor->closed_ns || governor->mode == MODE_YIELD)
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
	governor_wait(governor, sample);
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
	       (governor->bound_ns >= governor->moved_ns ? governor->now_ns - governor->bound_ns < SLOWING_NS + (uint64_t)governor->window.duration_ns : governor->binds || governor->bound_ns == governor->closed_ns);
}

void governor_disregard(struct governor *governor, const struct sample *sample)
{
	if (governor->leader)
		governor->unsettled_ns = fmax(governor->unsettled_ns, (double)sample->duration_ns + 1);
}
