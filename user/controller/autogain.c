/*
 * Integral control that tunes its own gain, after the adaptive PID loop of Hitachi's ivy (2017).
 *
 * The gain doubles while the opening keeps going one way, and halves while it swings by more than
 * the allowed ripple. ivy keeps the summed error and multiplies that by the gain; adding each
 * error's part to the opening is the same, and needs no correction when the gain changes.
 */
#include <math.h>

#include "controller/controller.h"

/* ivy's defaults. Its first gain expects the error to be gone in 60 s, which is 12 of its steps. */
#define BALLPARK_STEPS 12
#define GAIN_STEP 2
#define MAX_RIPPLE 0.01
#define MAX_MONOTONE 5
#define BALANCE_STEPS 12
#define BALANCE (2.0 / 3)

/* Each way, before their means count. */
#define FEWEST_SWINGS 2

/* ivy runs once. A daemon must not let a calm hour outweigh a change. */
#define LONGEST_CYCLE_STEPS (4 * BALANCE_STEPS)

/*
 * Noise alone soon goes one way for long enough, so undoing a cut takes this many times the steps.
 */
#define PATIENCE_AFTER_CUT 3

/* Bounds on the gain, as the relative change of the opening for a relative error. */
#define MIN_LOOP_GAIN (1.0 / 1024)
#define MAX_LOOP_GAIN 64.0

/* The gain may be far off, so one step is bounded too. */
#define MAX_STEP 2.0

/* An error below this part of the set point has no direction. */
#define ON_TARGET 0.001

enum way {
	DOWN,
	UP,
	WAYS
};

/* The steps since the gain last changed. */
struct cycle {
	unsigned int steps[WAYS];
	unsigned int monotone;
	enum way way;
	double turned_at; /* the opening where the present swing began; 0 before the first turn */
	double middle;	  /* of the last whole swing */
	unsigned int swings[WAYS];
	double swung[WAYS]; /* summed, each relative to its middle */
};

struct autogain {
	double opening;
	double gain_per_ns; /* 0 until the first step */
	bool was_cut;	    /* by its last change */
	struct cycle cycle;
};

/* Calibration is in IO/s, so it says where to start only under a gate that sets a rate. */
static void start(struct autogain *self, const struct observation *seen)
{
	const struct resource_config *settings = seen->settings;
	const struct load_point *low = &settings->low, *high = &settings->high;
	double low_ns = (double)low->latency_ns, first_error_ns = seen->set_point_ns - low_ns;
	bool sets_rate = gate_meter(settings->gate) == METER_CLASS_RATE;

	self->opening = seen->opening;
	if (first_error_ns <= 0)
		first_error_ns = seen->set_point_ns;
	else if (high->latency_ns && sets_rate)
		self->opening =
			low->iops +
			(high->iops - low->iops) *
				fmin(1, first_error_ns / ((double)high->latency_ns - low_ns));
	self->gain_per_ns = settings->gain_per_ms > 0
				    ? settings->gain_per_ms / NSEC_PER_MSEC
				    : self->opening / (first_error_ns * BALLPARK_STEPS / 2);
}

static void note_step(struct cycle *cycle, enum way way, double from)
{
	if (cycle->monotone && way != cycle->way) {
		if (cycle->turned_at > 0) {
			cycle->middle = (from + cycle->turned_at) / 2;
			cycle->swung[cycle->way] += fabs(from - cycle->turned_at) / cycle->middle;
			cycle->swings[cycle->way]++;
		}
		cycle->turned_at = from;
		cycle->monotone = 0;
	}
	cycle->way = way;
	cycle->monotone++;
	cycle->steps[way]++;
}

static bool ripples(const struct cycle *cycle, enum way way)
{
	return cycle->swings[way] >= FEWEST_SWINGS &&
	       cycle->swung[way] > MAX_RIPPLE * cycle->swings[way];
}

static void tune(struct autogain *self)
{
	const struct cycle *cycle = &self->cycle;
	unsigned int steps = cycle->steps[UP] + cycle->steps[DOWN];
	unsigned int patience = self->was_cut ? PATIENCE_AFTER_CUT : 1;

	if (ripples(cycle, UP) && ripples(cycle, DOWN)) {
		self->gain_per_ns /= GAIN_STEP;
		self->opening = cycle->middle;
		self->was_cut = true;
	} else if (cycle->monotone > patience * MAX_MONOTONE ||
		   (steps >= patience * BALANCE_STEPS &&
		    cycle->steps[cycle->way] > BALANCE * steps)) {
		self->gain_per_ns *= GAIN_STEP;
		self->was_cut = false;
	} else if (steps < LONGEST_CYCLE_STEPS) {
		return;
	}
	self->cycle = (struct cycle){};
}

static double autogain_step(void *state, const struct observation *seen)
{
	double error_ns = seen->set_point_ns - seen->latency_ns, from, unit_gain_per_ns;
	struct autogain *self = state;

	if (self->gain_per_ns == 0) {
		start(self, seen);
		if (self->opening != seen->opening)
			return self->opening;
	} else if (!opening_followed(self->opening, seen)) {
		self->opening = seen->opening;
		self->cycle = (struct cycle){};
	}
	from = self->opening;
	unit_gain_per_ns = from / seen->set_point_ns;
	self->gain_per_ns = clamp(self->gain_per_ns, MIN_LOOP_GAIN * unit_gain_per_ns,
				  MAX_LOOP_GAIN * unit_gain_per_ns);
	self->opening =
		clamp(from + self->gain_per_ns * error_ns, from / MAX_STEP, from * MAX_STEP);
	if (fabs(error_ns) > ON_TARGET * seen->set_point_ns) {
		note_step(&self->cycle, error_ns > 0 ? UP : DOWN, from);
		tune(self);
	}
	self->opening = clamp(self->opening, MIN_OPENING, MAX_OPENING);
	return self->opening;
}

const struct controller autogain_controller = {
	.state_bytes = sizeof(struct autogain),
	.step = autogain_step,
};
