#include "control/knee.h"

#include <math.h>

#include "control/ration.h"

/* A rate is measured to a few percent, so it comes this close to the edge quickly, and no closer.
 */
#define SAFE 0.95
#define APPROACH 0.4

/* Rates within these factors of the edge are at it. */
#define EDGE_FROM 0.92
#define EDGE_TO 1.03

/* A signal this far over its set point is a standing queue; one that falls this fast is draining.
 */
#define QUEUE 1.4
#define DRAINING 0.8

/* A second queue within this many windows confirms the first. */
#define SUSPECT_WINDOWS 10

/* At the edge a short queue has all the throughput: this part of the room below the set point. */
#define EDGE_QUEUE 0.25

/* The loop on the queue settles in twice its lag, and this gain damps it by about 0.7. */
#define LAGS_TO_SETTLE 2
#define INTEGRAL_GAIN 0.5

/* Steps that go one way grow by this factor, unless they would run into a known edge. */
#define HASTE 1.6
#define CLEAR_ERROR 0.05
#define MAX_STEP 0.25

/* Running into the edge breaks the goal for about this long; a goal may spend half its allowance
 * so. */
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
			       .haste = 1 };
	trust_edge(knee, request);
	return KNEE_UTILISATION * request->used;
}

void knee_check_edge(struct knee *knee, double requests, double duration_s)
{
	double surely_served = requests - sqrt(requests);

	if (KNEE_UTILISATION * surely_served / duration_s > knee->edge)
		knee->edge = surely_served / duration_s;
}

bool knee_reached(const struct knee *knee, double opening)
{
	return opening >= EDGE_FROM * knee->edge && opening <= EDGE_TO * knee->edge;
}

/* While a queue stands, what gets through is the capacity. A window that began idle shows less. */
static double back_off(struct knee *knee, const struct knee_request *request)
{
	double through = fmin(request->opening, request->used);
	double edge = fmax(through, knee->suspect_edge);
	double excess_s = (request->signal_ns - request->set_point_ns) / NSEC_PER_SEC;
	double kept = 1 - fmin(MAX_STEP, 1 - SAFE + excess_s / request->lag_s / LAGS_TO_SETTLE);
	bool confirms = knee->suspect_windows > 0;

	knee->suspect_edge = through;
	knee->suspect_windows = SUSPECT_WINDOWS;
	knee->haste = 1;
	if (!confirms)
		return fmax(through, (1 - MAX_STEP) * request->opening) * kept;

	knee->trusted_until_ns = 0;
	if (edge > KNEE_UTILISATION * knee->edge)
		trust_edge(knee, request);
	else
		knee->calm_ns = request->signal_ns;
	knee->edge = edge;
	knee->usual_ns = 0;
	return fmin(edge, request->opening) * kept;
}

static void listen_for_quiet(struct knee *knee, const struct knee_request *request)
{
	double usual_queue_ns = knee->usual_ns - knee->calm_ns;
	bool is_quiet = usual_queue_ns > CLEAR_ERROR * knee->calm_ns &&
			request->signal_ns - knee->calm_ns < QUIET * usual_queue_ns;

	knee->quiet_windows = is_quiet ? knee->quiet_windows + 1 : 0;
	if (knee->quiet_windows >= QUIET_WINDOWS)
		knee->trusted_until_ns = 0;
	if (knee->usual_ns == 0)
		knee->usual_ns = request->signal_ns;
	knee->usual_ns +=
		(request->signal_ns - knee->usual_ns) * fmin(1, request->duration_s / USUAL_S);
}

/* Proportional and integral control of the queue, as a relative change of the rate. */
static double nudge(struct knee *knee, const struct knee_request *request, double error_ns,
		    bool may_hasten)
{
	double settle_s = LAGS_TO_SETTLE * request->lag_s;
	double integral = INTEGRAL_GAIN * error_ns / NSEC_PER_SEC * request->duration_s /
			  (settle_s * settle_s);
	double growth_ns = request->signal_ns - knee->last_signal_ns;

	if (!may_hasten || error_ns * knee->last_error_ns <= 0 ||
	    fabs(error_ns) < CLEAR_ERROR * request->signal_ns)
		knee->haste = 1;
	else if (fabs(knee->haste * integral) < MAX_STEP)
		knee->haste *= HASTE;
	knee->last_error_ns = error_ns;

	/* A backlog that has drained is no reason to rise. */
	growth_ns = fmax(growth_ns, -fabs(request->set_point_ns - request->signal_ns));
	return clamp(knee->haste * integral - growth_ns / NSEC_PER_SEC / settle_s, -MAX_STEP,
		     MAX_STEP);
}

static double advance(struct knee *knee, const struct knee_request *request)
{
	double opening = request->opening, room_ns = request->set_point_ns - knee->calm_ns;
	double error_ns = request->signal_ns * (request->wish / opening - 1), change;
	bool at_edge = knee_reached(knee, opening),
	     is_trusted = request->now_ns < knee->trusted_until_ns;

	if (error_ns <= 0)
		return opening * (1 + fmin(0, nudge(knee, request, error_ns, true)));
	if (at_edge)
		listen_for_quiet(knee, request);
	if (opening < (SAFE + EDGE_FROM) / 2 * knee->edge)
		return opening + APPROACH * (SAFE * knee->edge - opening);

	if (at_edge && room_ns > 0)
		error_ns =
			fmin(error_ns, knee->calm_ns + EDGE_QUEUE * room_ns - request->signal_ns);
	if (at_edge && is_trusted && !request->has_room)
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

double knee_grant(struct knee *knee, const struct knee_request *request)
{
	double opening = request->opening;

	knee->calm_ns = fmin(knee->calm_ns, request->signal_ns);
	knee->suspect_windows -= knee->suspect_windows > 0;
	if (request->signal_ns <= QUEUE * request->set_point_ns)
		opening = advance(knee, request);
	else if (!is_draining(knee, request) && request->wish < opening)
		opening = back_off(knee, request);
	knee->last_signal_ns = request->signal_ns;
	return opening;
}
