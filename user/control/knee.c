#include "control/knee.h"

#include <math.h>

#include "control/ration.h"

/* A rate is measured to a few percent, so it comes this close to the edge quickly, and no closer.
 */
#define SAFE 0.96
#define APPROACH 0.4

/* This far past the edge with no queue, the storage has become faster. */
#define PAST 1.03
#define ACCELERATION 0.5
#define MAX_RISE 0.3

/* A signal this far over its set point is a standing queue; one that falls this fast is draining.
 */
#define QUEUE 1.4
#define DRAINING 0.8

/* Within this factor of the lowest signal, nothing queues. */
#define CALM 1.05

/* At the edge a short queue has all the throughput: this part of the room below the set point. */
#define EDGE_QUEUE 0.3

/* The loop on the queue settles in twice its lag, and is then critically damped by this gain. */
#define LAGS_TO_SETTLE 2
#define INTEGRAL_GAIN 0.3

/* Away from the edge, steps that go one way grow by this factor while the error is clear. */
#define HASTE 1.5
#define CLEAR_ERROR 0.1
#define MAX_FALL 0.3

double knee_start(struct knee *knee, double capacity, double signal_ns)
{
	*knee = (struct knee){
		.edge = capacity, .calm_ns = signal_ns, .last_signal_ns = signal_ns, .haste = 1
	};
	return KNEE_UTILISATION * capacity;
}

bool knee_reached(const struct knee *knee, double opening)
{
	return opening >= (2 * SAFE - 1) * knee->edge && opening <= PAST * knee->edge;
}

/* While a queue stands, what gets through is the capacity. */
static double back_off(struct knee *knee, const struct knee_request *request)
{
	double edge = fmin(request->opening, request->used);
	double excess_s = (request->signal_ns - request->set_point_ns) / NSEC_PER_SEC;
	double fall = (1 - SAFE) * knee->haste + excess_s / request->lag_s;

	/* A hiccup looks the same as slower storage, until the rate has passed the new edge. */
	knee->former_edge =
		edge < (2 * SAFE - 1) * knee->edge ? fmax(knee->edge, knee->former_edge) : 0;
	knee->edge = edge;
	knee->calm_ns = request->signal_ns;
	knee->haste = knee->last_error_ns < 0 ? knee->haste * HASTE : 1;
	knee->last_error_ns = -request->signal_ns;
	return edge * (1 - fmin(fall, MAX_FALL));
}

/* Proportional and integral control of the queue, as a relative change of the rate. */
static double nudge(struct knee *knee, const struct knee_request *request, double error_ns,
		    bool at_edge)
{
	double settle_s = LAGS_TO_SETTLE * request->lag_s;
	double growth_ns = request->signal_ns - knee->last_signal_ns;
	bool hastens = !at_edge && error_ns * knee->last_error_ns > 0 &&
		       fabs(error_ns) > CLEAR_ERROR * request->signal_ns;

	knee->haste = hastens ? fmin(knee->haste * HASTE, NSEC_PER_SEC / request->signal_ns) : 1;
	knee->last_error_ns = error_ns;

	/* A backlog that has drained is no reason to rise. */
	growth_ns = fmax(growth_ns, -fabs(request->set_point_ns - request->signal_ns));
	return (INTEGRAL_GAIN * knee->haste * error_ns * request->duration_s / settle_s -
		growth_ns) /
	       NSEC_PER_SEC / settle_s;
}

static double advance(struct knee *knee, const struct knee_request *request)
{
	double opening = request->opening, room_ns = request->set_point_ns - knee->calm_ns;
	double error_ns = request->signal_ns * (request->wish / opening - 1);
	bool at_edge = knee_reached(knee, opening), may_rise = error_ns > 0;
	double change;

	if (at_edge && opening > SAFE * knee->edge && room_ns > 0)
		error_ns =
			fmin(error_ns, knee->calm_ns + EDGE_QUEUE * room_ns - request->signal_ns);
	change = clamp(nudge(knee, request, error_ns, at_edge), -MAX_FALL, MAX_RISE);
	if (!may_rise)
		return opening * (1 + fmin(change, 0));

	if (opening < (2 * SAFE - 1) * knee->edge)
		return opening + APPROACH * (SAFE * knee->edge - opening);
	change =
		fmax(change, APPROACH * fmax(0, SAFE * knee->edge / opening - 1) + fmin(change, 0));

	/* With no queue at all, it may rise by what would use up the room before that is seen. */
	if (request->signal_ns <= CALM * knee->calm_ns)
		change = fmax(change, room_ns / NSEC_PER_SEC / request->lag_s / LAGS_TO_SETTLE / 2);
	if (opening > PAST * knee->edge &&
	    request->signal_ns < knee->calm_ns + EDGE_QUEUE * room_ns) {
		change = fmax(change, fmin(MAX_RISE, ACCELERATION * (opening / knee->edge - 1)));
		if (knee->former_edge > 0 &&
		    opening * (1 + change) > KNEE_UTILISATION * knee->former_edge) {
			knee->edge = knee->former_edge;
			knee->former_edge = 0;
			return fmax(opening, KNEE_UTILISATION * knee->edge);
		}
	}
	return opening * (1 + change);
}

static bool is_draining(const struct knee *knee, const struct knee_request *request)
{
	return request->signal_ns < DRAINING * knee->last_signal_ns ||
	       (request->used > PAST * request->opening &&
		request->signal_ns < PAST * knee->last_signal_ns);
}

double knee_grant(struct knee *knee, const struct knee_request *request)
{
	double opening = request->opening;

	knee->calm_ns = fmin(knee->calm_ns, request->signal_ns);
	if (request->signal_ns <= QUEUE * request->set_point_ns)
		opening = advance(knee, request);
	else if (!is_draining(knee, request) && request->wish < opening)
		opening = back_off(knee, request);
	knee->last_signal_ns = request->signal_ns;
	return opening;
}
