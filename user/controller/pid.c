/*
 * The single-sided PID controller of Bjørgeengen's thesis on iSCSI throttling (2010), in velocity
 * form. With e for the filtered latency less the set point, the delay changes by
 *
 *     Kp [(e(k) - e(k-1)) + (T / Ti) e(k) + (Td / T) (e(k) - 2 e(k-1) + e(k-2))]
 *
 * By Little's law, a millisecond more of delay takes a millisecond's worth of requests out of the
 * device. So the change is returned as an opening, which the gate `delay` turns back into that very
 * delay. The gate keeps the sum, and its bounds stop wind-up.
 */
#include <math.h>
#include <string.h>

#include "controller/controller.h"

#define EWMA_WEIGHT 0.25
#define MEDIAN_SAMPLES 6

/*
 * The thesis's program adds 0.15 ms of delay for each millisecond of error, in each period. Both
 * filters lag by three periods, which the proportional term cancels in part.
 */
#define PROPORTIONAL 0.3
#define INTEGRAL 0.15
#define DERIVATIVE (PROPORTIONAL / 16)

/* A filter that lags must not ask for more than the latency that is left. */
#define MAX_STEP 2.0

struct pid {
	double latencies_ns[MEDIAN_SAMPLES]; /* the newest first; 0 until the first step */
	double smoothed_ns;
	double errors_ns[2];
};

static int by_value(const void *left, const void *right)
{
	double a = *(const double *)left, b = *(const double *)right;

	return (a > b) - (a < b);
}

static double filtered_ns(struct pid *self, double latency_ns, enum filter_kind filter)
{
	double sorted[MEDIAN_SAMPLES];

	memmove(self->latencies_ns + 1, self->latencies_ns, sizeof(sorted) - sizeof(*sorted));
	self->latencies_ns[0] = latency_ns;
	self->smoothed_ns += (latency_ns - self->smoothed_ns) * EWMA_WEIGHT;
	if (filter == FILTER_EWMA)
		return self->smoothed_ns;
	memcpy(sorted, self->latencies_ns, sizeof(sorted));
	qsort(sorted, MEDIAN_SAMPLES, sizeof(*sorted), by_value);
	return (sorted[MEDIAN_SAMPLES / 2 - 1] + sorted[MEDIAN_SAMPLES / 2]) / 2;
}

static void start(struct pid *self, const struct observation *seen)
{
	for (size_t i = 0; i < MEDIAN_SAMPLES; i++)
		self->latencies_ns[i] = seen->latency_ns;
	self->smoothed_ns = seen->latency_ns;
	self->errors_ns[0] = self->errors_ns[1] = seen->latency_ns - seen->set_point_ns;
}

static double pid_step(void *state, const struct observation *seen)
{
	struct pid *self = state;
	double *last = self->errors_ns, error_ns, delay_change_ns;

	if (self->smoothed_ns == 0)
		start(self, seen);
	error_ns = filtered_ns(self, seen->latency_ns, seen->settings->filter) - seen->set_point_ns;
	delay_change_ns = PROPORTIONAL * (error_ns - last[0]) + INTEGRAL * error_ns +
			  DERIVATIVE * (error_ns - 2 * last[0] + last[1]);
	last[1] = last[0];
	last[0] = error_ns;
	return seen->opening *
	       clamp(1 - delay_change_ns / seen->latency_ns, 1 / MAX_STEP, MAX_STEP);
}

const struct controller pid_controller = {
	.state_bytes = sizeof(struct pid),
	.step = pid_step,
};
