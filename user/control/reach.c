#include "control/reach.h"

#include <math.h>

/* Halving the opening must lower latency by this factor to count as help. */
#define HELP 0.9
#define HALVED 0.55

/*
 * A depth that is smaller by this factor must bring a quarter of the gain that it does above the
 * knee.
 */
#define CLEAR_STEP 0.8
#define DEPTH_HELP_EXPONENT 0.25

/* Closing never raises latency, so a rise by this factor means that the storage got slower. */
#define SLOWER 1.3

/* The period in which that happens shows only a part of it, so a further rise counts too. */
#define STILL_SLOWER 1.05

/* A retry squeezes the neighbours for a second or two. */
#define FIRST_RETRY_NS (30 * NSEC_PER_SEC)
#define LONGEST_RETRY_NS (480 * NSEC_PER_SEC)

/*
 * Above the knee, latency is proportional to a depth, so one clear step shows whether it is. A
 * class that is served first still waits for a place in the queue, which comes free depth times in
 * each latency.
 */
static bool depth_helps(const struct reach *reach, double depth, double signal_ns)
{
	double before_ns = reach->helped_signal_ns * (1 + 1 / reach->helped_opening);

	return signal_ns * (1 + 1 / depth) <
	       before_ns * pow(depth / reach->helped_opening, DEPTH_HELP_EXPONENT);
}

uint64_t reach_observe(struct reach *reach, enum opening_unit unit, double opening,
		       double signal_ns, bool at_floor, uint64_t now_ns)
{
	bool is_depth = unit == OPENING_DEPTH;
	bool is_slower =
		signal_ns > (reach->has_slowed ? STILL_SLOWER : SLOWER) * reach->helped_signal_ns;

	reach->has_slowed =
		reach->helped_signal_ns > 0 && signal_ns > SLOWER * reach->helped_signal_ns;
	if (opening > reach->helped_opening || is_slower ||
	    (is_depth ? depth_helps(reach, opening, signal_ns)
		      : signal_ns < HELP * reach->helped_signal_ns)) {
		if (opening != reach->helped_opening ||
		    signal_ns < HELP * reach->helped_signal_ns || is_slower)
			reach->futile_since_ns = 0;
		reach->helped_opening = opening;
		reach->helped_signal_ns = signal_ns;
	}
	if (!at_floor && opening > (is_depth ? CLEAR_STEP : HALVED) * reach->helped_opening) {
		reach->futile_since_ns = 0;
		return 0;
	}
	if (!reach->futile_since_ns)
		reach->futile_since_ns = now_ns;
	return now_ns - reach->futile_since_ns + 1;
}

void reach_restart(struct reach *reach)
{
	*reach = (struct reach){ .retry_wait_ns = reach->retry_wait_ns };
}

void reach_give_up(struct reach *reach, uint64_t now_ns)
{
	if (reach->retry_wait_ns < LONGEST_RETRY_NS)
		reach->retry_wait_ns =
			reach->retry_wait_ns ? 2 * reach->retry_wait_ns : FIRST_RETRY_NS;
	reach->retry_at_ns = now_ns + reach->retry_wait_ns;
}
