#include "control/aim.h"

#include <math.h>

/* First set points, as parts of the goal. Under a gate, a tail is seldom twice the mean. */
#define START_FOR_TAIL 0.6
#define START_FOR_MEAN 1.0

/* A goal in danger needs less latency than now, whatever the signal says. */
#define START_BELOW_SIGNAL 0.7

/* The class's mean is steered to this part of the goal, which leaves room for noise. */
#define MEAN_TARGET 0.97

/* The loop spends this part of the allowed share on finding the edge. */
#define SPENT_ALLOWANCE 0.25

/* It rises faster with room to spare, and hardly at all with no throughput to gain. */
#define WITH_ROOM 5
#define WHEN_SATURATED 0.04

/* One second's allowance of I/Os over the goal, and at least three, lowers it by about this. */
#define FALL_PER_ALLOWANCE 0.3
#define MIN_ALLOWANCE_IOS 3

/* Bounds on one move, in natural logarithms. */
#define MAX_FALL 0.25
#define MAX_RISE 0.1

/* The set point stays within this factor of the goal. */
#define MAX_DISTANCE 50

/* Within this factor, a few I/Os cannot tell the class's latency from everyone's. */
#define SAME_LATENCY 2

#define CHECKED_REQUESTS 20
#define SCALE_MEMORY_REQUESTS 100
#define MEAN_MEMORY_IOS 200

static bool is_tail(const struct watch *watch)
{
	return watch->goal.percentile > 0;
}

static double first_set_point_ns(const struct watch *watch)
{
	return (double)watch->goal.latency_ns * (is_tail(watch) ? START_FOR_TAIL : START_FOR_MEAN);
}

static double scale_of(const struct evidence *evidence, double device_latency_ns)
{
	return ratio(ratio(evidence->device_ns, evidence->requests), device_latency_ns);
}

static double plain_scale(double scale)
{
	return scale == 0 || (scale > 1.0 / SAME_LATENCY && scale < SAME_LATENCY) ? 1 : scale;
}

void aim_start(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
	       double device_latency_ns)
{
	double scale = plain_scale(scale_of(evidence, device_latency_ns));

	*aim = (struct aim){ .scale = scale, .set_point_ns = first_set_point_ns(watch) };
	if (is_tail(watch))
		aim->set_point_ns =
			fmin(aim->set_point_ns, START_BELOW_SIGNAL * scale * device_latency_ns);
}

/*
 * For a mean, the scale follows the class, so that the signal estimates that very mean. For a tail
 * it stays once the first guess is checked: bursts that the class's mean hardly shows make its
 * tail, and everyone's mean has them.
 */
double aim_signal_ns(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
		     double device_latency_ns)
{
	double scale = scale_of(evidence, device_latency_ns);

	if (is_tail(watch) && scale > 0 && aim->scale_requests < CHECKED_REQUESTS) {
		aim->scale_requests += evidence->requests;
		aim->checked_scale +=
			(scale - aim->checked_scale) * evidence->requests / aim->scale_requests;
		if (aim->scale_requests >= CHECKED_REQUESTS && aim->scale != 1)
			aim->scale = plain_scale(aim->checked_scale);
	} else if (!is_tail(watch) && scale > 0) {
		aim->scale_requests =
			fmin(aim->scale_requests, SCALE_MEMORY_REQUESTS) + evidence->requests;
		aim->scale += (scale - aim->scale) * evidence->requests / aim->scale_requests;
	}
	return aim->scale * device_latency_ns;
}

bool aim_has_room(const struct aim *aim, const struct watch *watch)
{
	if (!is_tail(watch))
		return watch->mean_ns < MEAN_TARGET * (double)watch->goal.latency_ns;
	return aim->clear_ios * watch_allowed_share(watch) >= 2;
}

bool aim_on_plateau(const struct aim *aim)
{
	return aim->set_point_ns <= aim->lowest_ns;
}

double aim_spendable_ios(const struct watch *watch, const struct evidence *evidence)
{
	return SPENT_ALLOWANCE * watch_allowed_share(watch) * evidence->ios;
}

static double tail_move(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
			bool saturated)
{
	double allowance = fmax(MIN_ALLOWANCE_IOS, watch_allowed_share(watch) * watch->iops);
	double rise = aim_spendable_ios(watch, evidence);

	aim->clear_ios = evidence->near_ios > rise ? 0 : aim->clear_ios + evidence->ios;
	if (saturated && aim->set_point_ns >= first_set_point_ns(watch))
		rise *= WHEN_SATURATED;
	else if (aim_has_room(aim, watch))
		rise *= WITH_ROOM;
	return FALL_PER_ALLOWANCE * (rise - evidence->over_ios) / allowance;
}

static double mean_move(const struct watch *watch, const struct evidence *evidence)
{
	double room_ios =
		MEAN_TARGET * evidence->ios - evidence->latency_ns / (double)watch->goal.latency_ns;

	return room_ios / (2 * fmax(MEAN_MEMORY_IOS, watch->iops));
}

void aim_adjust(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
		struct leeway leeway)
{
	double goal_ns = (double)watch->goal.latency_ns;
	double move = is_tail(watch) ? tail_move(aim, watch, evidence, leeway.saturated)
				     : mean_move(watch, evidence);

	move = clamp(move, leeway.may_fall ? -MAX_FALL : 0, leeway.may_rise ? MAX_RISE : 0);
	aim->set_point_ns =
		clamp(aim->set_point_ns * exp(move), fmax(aim->lowest_ns, goal_ns / MAX_DISTANCE),
		      goal_ns * MAX_DISTANCE);
}
