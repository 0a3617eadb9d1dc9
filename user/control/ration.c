#include "control/ration.h"

#include <math.h>

/* Half the way from the knee to the capacity. */
#define FIRST_STRIDE ((1 / KNEE_UTILISATION - 1) / 2)
#define MIN_STRIDE 0.04
#define MAX_STRIDE 0.5
#define STRIDE_GROWTH 1.5

/* A fall must be worth its stall, and not overshoot by more than a rise or two wins back. */
#define SHALLOW_FALL 0.9
#define DEEP_FALL 0.7

/* The slow I/O that a change causes, with the backlog that it leaves. */
#define DISTURBANCE_S 0.3

/* A rise of this size may spend the goal's whole allowance; smaller ones wait much longer. */
#define WORTHWHILE_STRIDE 0.15
#define LONGEST_WAIT_S 300

/* A rise that breaks the goal does so soon. */
#define TRIAL_NS (20 * NSEC_PER_SEC)

/* At one opening, latency that falls by this factor means that the storage got faster. */
#define FASTER 0.7

/* Used less than this, the opening is not what limits the rate: the storage is. */
#define FULLY_USED 0.95

void ration_start(struct ration *ration, uint64_t now_ns)
{
	*ration = (struct ration){ .changed_ns = now_ns, .stride = FIRST_STRIDE };
}

static double fall(struct ration *ration, const struct ration_request *request)
{
	double before_rise = ration->before_rise;
	double opening = request->opening;

	ration->before_rise = 0;
	if (before_rise > 0 && request->now_ns - ration->changed_ns < TRIAL_NS) {
		ration->stride = fmax(MIN_STRIDE, (opening / before_rise - 1) / 2);
		return fmax(fmin(before_rise, request->used), KNEE_UTILISATION * request->used);
	}
	if (request->used < FULLY_USED * opening) {
		ration->stride = FIRST_STRIDE;
		return KNEE_UTILISATION * request->used;
	}
	opening *= request->far_over ? DEEP_FALL : SHALLOW_FALL;
	ration->stride = (request->opening / opening - 1) / 2;
	return opening;
}

static double rise(struct ration *ration, const struct ration_request *request)
{
	double wait_s =
		DISTURBANCE_S / request->allowed_share * pow(WORTHWHILE_STRIDE / ration->stride, 2);
	double step = 1 + ration->stride;

	if (request->signal_ns < FASTER * ration->first_signal_ns)
		step = fmin(2, ration->first_signal_ns / request->signal_ns);
	else if (seconds(request->now_ns - ration->changed_ns) < fmin(wait_s, LONGEST_WAIT_S))
		return request->opening;

	ration->before_rise = request->opening;
	ration->stride = fmin(MAX_STRIDE, ration->stride * STRIDE_GROWTH);
	return request->opening * step;
}

double ration_grant(struct ration *ration, const struct ration_request *request)
{
	double opening = request->opening;
	bool is_outrun = request->overrun && request->used < FULLY_USED * opening;

	/* One such window may be a burst that began in it. */
	if (request->must_close || (is_outrun && ration->was_outrun)) {
		opening = fall(ration, request);
	} else if (request->may_open && request->wish > opening) {
		if (ration->first_signal_ns == 0)
			ration->first_signal_ns = request->signal_ns;
		opening = rise(ration, request);
	}
	ration->was_outrun = is_outrun && opening == request->opening;
	if (opening != request->opening) {
		ration->changed_ns = request->now_ns;
		ration->first_signal_ns = 0;
	}
	return opening;
}
