#include "control/knee.h"

#include <math.h>

#include "control/ration.h"

/*
 * A rate is measured to a few percent, so it comes this close to the edge quickly, and no closer.
 */
#define SAFE 0.95
#define APPROACH 0.4

/* Rates within these factors of the edge are at it. */
#define EDGE_FROM 0.92
#define EDGE_TO 1.03

/*
 * A signal this far over its set point is a standing queue; one that falls this fast is draining.
 */
#define QUEUE 1.4
#define DRAINING 0.8

/* A second queue within this many windows confirms the first. */
#define SUSPECT_WINDOWS 10

/*
 * At the edge a short queue has all the throughput: a part of the room below the set point. How
 * long a tail it has depends on the storage, so the part moves until the I/Os near the goal are as
 * many as may be over it.
 */
#define LONGEST_QUEUE 0.6
#define SHORTEST_QUEUE 0.1
#define FALL_PER_NEAR_IO 0.06
#define MAX_QUEUE_FALL 0.4

/* However much room a goal leaves, a queue longer than this part of the calm signal gains nothing.
 */
#define USEFUL_QUEUE 0.5

/* A queue that is so many times as long as is wanted is no noise, and must stop growing at once. */
#define LONG_QUEUE 2

/* A set point nearer than this to the calm signal costs much throughput, and buys little. */
#define CLEAR_OF_CALM 1.2

/* The loop on the queue settles in twice its lag, and this gain damps it by about 0.7. */
#define LAGS_TO_SETTLE 2
#define INTEGRAL_GAIN 0.5

/* Steps that go one way grow by this factor, unless they would run into a known edge. */
#define HASTE 1.6
#define CLEAR_ERROR 0.05
#define MAX_STEP 0.25

/* One window with little throughput may be a stall, so it lowers the rate by no more than this. */
#define DEEPEST_FALL 0.5

/* A queue with the throughput intact may yet mean a rate that is a shade too high. */
#define AFTER_HICCUP 0.995

/* A search for an edge of which nothing is known starts with this step, and doubles it. */
#define FIRST_SURGE 0.01

/* Near a known edge, a step adds at most this part of the queue that is missing. */
#define CREEP 0.5

/*
 * Running into the edge breaks the goal for about this long; a goal may spend half its allowance
 * so.
 */
#define OVERSHOOT_S 0.3
#define SPENT_ALLOWANCE 0.5

/* So many windows with this part of the usual queue mean that the storage has become faster. */
#define QUIET_WINDOWS 4
#define QUIET 0.2
#define USUAL_S 3.0

static void trust_edge(struct knee *knee, const struct knee_request *request)
{
	knee->trusted_until_ns =
		request->now_ns +
		(uint64_t)(OVERSHOOT_S / (SPENT_ALLOWANCE * request->allowed_share) * NSEC_PER_SEC);
}

double knee_start(struct knee *knee, const struct knee_request *request)
{
	*knee = (struct knee){ .edge = request->used,
			       .calm_ns = request->signal_ns,
			       .last_signal_ns = request->signal_ns,
			       .queue_part = LONGEST_QUEUE,
			       .haste = 1 };
	trust_edge(knee, request);
	return SAFE * request->used;
}

void knee_check_edge(struct knee *knee, double requests, double duration_s)
{
	double surely_served = requests - sqrt(requests);

	if (KNEE_UTILISATION * surely_served / duration_s > knee->edge)
		knee->edge = surely_served / duration_s;
}

bool knee_take_backlog(struct knee *knee)
{
	bool had_backlog = knee->has_backlog;

	knee->has_backlog = false;
	return had_backlog;
}

bool knee_reached(const struct knee *knee, double opening)
{
	return opening >= EDGE_FROM * knee->edge && opening <= EDGE_TO * knee->edge;
}

/*
 * While a queue stands, what gets through is the capacity. A window that began idle shows less, so
 * it takes a second one to move the edge; and a first queue that leaves the throughput as it was
 * is a hiccup, which only has to be drained.
 */
static double back_off(struct knee *knee, const struct knee_request *request)
{
	double edge = fmax(request->used, knee->suspect_edge);
	bool confirms = knee->suspect_windows > 0;

	if (request->used < KNEE_UTILISATION * knee->suspect_edge)
		edge = request->used;
	knee->suspect_edge = request->used;
	knee->suspect_windows = SUSPECT_WINDOWS;
	knee->haste = 1;
	knee->quiet_windows = 0;
	knee->has_backlog = true;
	if (knee_reached(knee, request->used))
		trust_edge(knee, request);
	if (!confirms && request->used <= EDGE_TO * knee->edge)
		return request->used > EDGE_FROM * request->opening
			       ? request->opening * AFTER_HICCUP
			       : SAFE * fmax(request->used, DEEPEST_FALL * request->opening);

	knee->trusted_until_ns = 0;
	if (edge > KNEE_UTILISATION * knee->edge)
		trust_edge(knee, request);
	else
		knee->calm_ns = request->signal_ns;
	knee->edge = edge;
	knee->usual_queue_ns = 0;
	return fmin(SAFE * edge, request->opening * AFTER_HICCUP);
}

static bool has_usual_queue(const struct knee *knee)
{
	return knee->usual_queue_ns > CLEAR_ERROR * knee->calm_ns;
}

/* The usual queue starts from nothing, since the first one seen may be a backlog that is draining.
 */
static void listen_for_quiet(struct knee *knee, const struct knee_request *request)
{
	double queue_ns = request->signal_ns - knee->calm_ns;
	bool is_quiet = has_usual_queue(knee) && queue_ns < QUIET * knee->usual_queue_ns;

	/* An edge with no queue at all near it was taken from a stall. */
	is_quiet |= request->now_ns >= knee->trusted_until_ns &&
		    queue_ns < SHORTEST_QUEUE / 2 * (request->set_point_ns - knee->calm_ns);
	knee->quiet_windows = is_quiet ? knee->quiet_windows + 1 : 0;
	if (!is_quiet)
		knee->usual_queue_ns +=
			(queue_ns - knee->usual_queue_ns) * fmin(1, request->duration_s / USUAL_S);
}

/* The signal with the queue that is wanted at the edge. */
static double queued_ns(const struct knee *knee, const struct knee_request *request)
{
	double room_ns = request->set_point_ns - knee->calm_ns;

	return knee->calm_ns +
	       knee->queue_part * fmin(room_ns, USEFUL_QUEUE / LONGEST_QUEUE * knee->calm_ns);
}

static bool is_running_away(const struct knee *knee, const struct knee_request *request)
{
	return knee_reached(knee, request->opening) && request->signal_ns > knee->last_signal_ns &&
	       request->signal_ns > (1 + USEFUL_QUEUE * LONG_QUEUE) * knee->calm_ns;
}

/* Proportional and integral control of the queue, as a relative change of the rate. */
static double nudge(struct knee *knee, const struct knee_request *request, double error_ns,
		    bool may_hasten)
{
	double settle_s = LAGS_TO_SETTLE * request->lag_s;
	double integral = INTEGRAL_GAIN * error_ns / NSEC_PER_SEC * request->duration_s /
			  (settle_s * settle_s);
	double growth_ns = request->signal_ns - knee->last_signal_ns;

	if (error_ns * knee->last_error_ns <= 0 ||
	    fabs(error_ns) < CLEAR_ERROR * request->signal_ns)
		knee->haste = 1;
	else if (fabs(knee->haste * integral) < MAX_STEP)
		knee->haste *= HASTE;
	if (!may_hasten && error_ns > 0)
		knee->haste = fmin(knee->haste,
				   CREEP * error_ns / NSEC_PER_SEC / request->lag_s / integral);
	else if (!may_hasten)
		knee->haste = 1;
	knee->last_error_ns = error_ns;

	/* A queue grows by the excess of the rate. */
	if (error_ns < 0 && is_running_away(knee, request))
		settle_s = fmin(settle_s, request->duration_s);

	/* A backlog that has drained is no reason to rise. */
	growth_ns = fmax(growth_ns, -fabs(request->set_point_ns - request->signal_ns));
	return clamp(knee->haste * integral - growth_ns / NSEC_PER_SEC / settle_s, -MAX_STEP,
		     MAX_STEP);
}

static double surge(double opening, unsigned int windows)
{
	return opening * (1 + fmin(MAX_STEP, FIRST_SURGE * exp2(windows)));
}

/* Below the edge. After a queue that may have been a new edge, the way back starts slowly. */
static double approach(struct knee *knee, double opening)
{
	double closer = opening + APPROACH * (SAFE * knee->edge - opening);

	knee->haste = 1;
	if (!knee->suspect_windows)
		return closer;
	return fmin(closer, surge(opening, SUSPECT_WINDOWS - 1 - knee->suspect_windows));
}

/* Requests that come in lumps queue below the edge too, so the way to it is not free. */
static bool is_lumpy(const struct knee *knee, const struct knee_request *request)
{
	return !knee->suspect_windows && request->signal_ns > request->set_point_ns / CLEAR_OF_CALM;
}

/* A rate that creeps past the edge with the usual queue still there has an edge that drifts. */
static void follow_drift(struct knee *knee, const struct knee_request *request)
{
	if (request->now_ns < knee->trusted_until_ns && knee->quiet_windows < QUIET_WINDOWS &&
	    has_usual_queue(knee) && request->opening > EDGE_TO * knee->edge)
		knee->edge = fmax(knee->edge, fmin(request->opening, request->used));
}

static double advance(struct knee *knee, const struct knee_request *request)
{
	double opening = request->opening;
	double error_ns = request->signal_ns * (request->wish / opening - 1), change;
	bool at_edge = knee_reached(knee, opening),
	     is_trusted = request->now_ns < knee->trusted_until_ns;

	/* A hasty rise has met the edge where it was before. */
	if (at_edge && knee->haste > 1 && knee->last_error_ns > 0 &&
	    request->signal_ns > queued_ns(knee, request))
		trust_edge(knee, request);
	if (error_ns <= 0)
		return opening * (1 + fmin(0, nudge(knee, request, error_ns, true)));
	if (at_edge || knee->quiet_windows >= QUIET_WINDOWS)
		listen_for_quiet(knee, request);
	if (knee->quiet_windows >= QUIET_WINDOWS)
		return surge(opening, knee->quiet_windows - QUIET_WINDOWS);
	if (opening < (SAFE + EDGE_FROM) / 2 * knee->edge && !is_lumpy(knee, request))
		return approach(knee, opening);

	if (at_edge && request->set_point_ns > knee->calm_ns)
		error_ns = fmin(error_ns, queued_ns(knee, request) - request->signal_ns);
	if (at_edge && is_trusted && request->in_debt)
		error_ns = fmin(error_ns, 0);
	change = nudge(knee, request, error_ns, error_ns > 0 && !(at_edge && is_trusted));
	return opening * (1 + change);
}

static bool is_draining(const struct knee *knee, const struct knee_request *request)
{
	return request->signal_ns < DRAINING * knee->last_signal_ns ||
	       (request->used > EDGE_TO * request->opening &&
		request->signal_ns < EDGE_TO * knee->last_signal_ns);
}

static void fit_queue(struct knee *knee, const struct knee_request *request)
{
	double allowed_ios = request->allowed_share * request->ios;
	double move = FALL_PER_NEAR_IO * (allowed_ios - request->near_ios) /
		      fmax(1, allowed_ios / request->duration_s);

	knee->queue_part = clamp(knee->queue_part * exp(fmax(move, -MAX_QUEUE_FALL)),
				 SHORTEST_QUEUE, LONGEST_QUEUE);
}

bool knee_is_spent(const struct knee *knee, double set_point_ns)
{
	return knee->queue_part < 2 * SHORTEST_QUEUE &&
	       set_point_ns > CLEAR_OF_CALM * knee->calm_ns;
}

double knee_grant(struct knee *knee, const struct knee_request *request)
{
	double opening = request->opening;

	knee->calm_ns = fmin(knee->calm_ns, request->signal_ns);
	follow_drift(knee, request);
	if (knee_reached(knee, opening) && knee_reached(knee, request->used))
		fit_queue(knee, request);
	knee->suspect_windows -= knee->suspect_windows > 0;
	if (request->signal_ns <= QUEUE * request->set_point_ns)
		opening = advance(knee, request);
	else if (!is_draining(knee, request) && request->wish < opening)
		opening = back_off(knee, request);
	knee->last_signal_ns = request->signal_ns;
	return opening;
}
