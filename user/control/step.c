#include "control/step.h"

#include <math.h>

/* A wish to open by less than this factor is noise. */
#define CLEAR_WISH 1.05

/* The thesis's delays come in these steps. */
#define PID_STEP_NS 500000.0

/* BPF brings a longer delay in over this many times its length. */
#define DELAY_RAMP_TIMES 5

/* By Little's law, each request that is to leave the device takes one request's time of delay. */
void step_delay(struct governor *governor, const struct position *at, double opening)
{
	double change_ns = at->reading.device_latency_ns * (1 - opening / at->reading.used);
	double longest_ns = (double)governor->settings->max_delay_ns,
	       before_ns = governor->decision.delay_ns;

	governor->delay_ns = clamp(governor->delay_ns + change_ns, 0, longest_ns);
	governor->decision.delay_ns = governor->delay_ns;
	if (governor->settings->controller == CONTROLLER_PID)
		governor->decision.delay_ns =
			fmin(longest_ns, PID_STEP_NS * round(governor->delay_ns / PID_STEP_NS));

	change_ns = DELAY_RAMP_TIMES * (governor->decision.delay_ns - before_ns);
	if (change_ns > (double)governor->settings->period_ns / 2)
		governor->settling_ns += (uint64_t)change_ns;
}

static struct knee_request knee_request_of(const struct governor *governor,
					   const struct position *at, double wish)
{
	const struct guard *leader = governor->leader;
	double duration_s = seconds(at->window->duration_ns);

	return (struct knee_request){
		.now_ns = at->now_ns,
		.opening = at->opening,
		.used = at->reading.used,
		.wish = wish,
		.signal_ns = leader->signal_ns,
		.set_point_ns = leader->aim.set_point_ns,
		.lag_s = duration_s + seconds(governor->gate.settle_ns) +
			 ratio(at->reading.waiting_ios, at->reading.used),
		.duration_s = duration_s,
		.allowed_share = watch_allowed_share(&leader->watch),
		.ios = leader->evidence.ios,
		.near_ios = leader->watch.goal.percentile > 0 ? leader->evidence.near_ios : 0,
		.in_debt = leader->watch.debt >= 1,
	};
}

double step_to_knee(struct governor *governor, const struct position *at)
{
	struct knee_request request = knee_request_of(governor, at, 0);

	return knee_start(&governor->knee, &request);
}

/* A rate that is not used says nothing of where the knee is. */
static double approach_knee(struct governor *governor, const struct position *at, double wish)
{
	struct knee_request request = knee_request_of(governor, at, wish);

	return at->binds || wish < at->opening ? knee_grant(&governor->knee, &request)
					       : at->opening;
}

static double ration(struct governor *governor, const struct position *at, double wish)
{
	const struct guard *leader = governor->leader;
	struct ration_request request = {
		.now_ns = at->now_ns,
		.opening = at->opening,
		.used = at->reading.used,
		.wish = wish,
		.signal_ns = leader->signal_ns,
		.allowed_share = watch_allowed_share(&leader->watch),
		.overrun = guard_is_overrun(leader, at) && leader->obstacle == OBSTACLE_NONE,
		.far_over = guard_is_mostly_over(leader),
		.may_open = aim_has_room(&leader->aim, &leader->watch) ||
			    leader->obstacle != OBSTACLE_NONE,
	};

	for (size_t i = 0; i < governor->guard_count; i++) {
		const struct guard *guard = &governor->guards[i];

		request.must_close |= guard->engaged && guard_must_close(guard, at->now_ns);
	}
	return ration_grant(&governor->ration, &request);
}

/*
 * At a small depth one request is a large step, and rounding would swallow every wish. So a goal in
 * danger rounds down, as does a wish to open unless there is throughput to gain; then they add up.
 */
static double whole(struct governor *governor, const struct position *at, double opening)
{
	double unmet = governor->unmet_opening;

	governor->unmet_opening = 0;
	if (opening < at->opening)
		return watch_in_danger(&governor->leader->watch, at->now_ns) ? floor(opening)
									     : round(opening);
	if (at->saturated || opening < CLEAR_WISH * at->opening ||
	    round(opening + unmet) > at->opening)
		return at->saturated ? floor(opening) : round(opening + unmet);
	governor->unmet_opening = unmet + opening - at->opening;
	return at->opening;
}

double step_towards(struct governor *governor, const struct position *at, struct wish wish)
{
	double opening = wish.opening;

	if (wish.retreat)
		ration_start(&governor->ration, at->now_ns);
	else if (governor->gate.stalls)
		opening = ration(governor, at, wish.opening);
	else if (governor->gate.smooth)
		opening = approach_knee(governor, at, wish.opening);
	return governor->gate.on_packets ? opening : whole(governor, at, opening);
}
