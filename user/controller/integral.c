/*
 * The fixed-gain baseline of Triage: u(k) = u(k-1) + K (r - y(k)).
 *
 * No one gain suits all storage, which is that paper's point. A `gain` from the configuration stays
 * as it is. Without one, the gain comes from the first observation, and is taken again only when
 * the storage has become quite another.
 */
#include <math.h>

#include "controller/controller.h"

/* Where latency is proportional to the opening, each step removes this part of the error. */
#define LOOP_GAIN 0.5

/* Four times too much is the edge of stability. */
#define STALE_GAIN 3.0

struct integral {
	double opening;
	double gain_per_ns;
};

static double integral_step(void *state, const struct observation *seen)
{
	double fitting_per_ns = LOOP_GAIN * seen->opening / seen->latency_ns;
	struct integral *self = state;

	if (seen->settings->gain_per_ms > 0)
		self->gain_per_ns = seen->settings->gain_per_ms / NSEC_PER_MSEC;
	else if (self->gain_per_ns > STALE_GAIN * fitting_per_ns ||
		 self->gain_per_ns < fitting_per_ns / STALE_GAIN)
		self->gain_per_ns = fitting_per_ns;
	if (!opening_followed(self->opening, seen))
		self->opening = seen->opening;
	self->opening =
		clamp(self->opening + self->gain_per_ns * (seen->set_point_ns - seen->latency_ns),
		      MIN_OPENING, MAX_OPENING);
	return self->opening;
}

const struct controller integral_controller = {
	.state_bytes = sizeof(struct integral),
	.step = integral_step,
};
