/*
 * The self-tuning regulator of Triage (Karlsson, Karamanolis and Zhu, 2005).
 *
 * With y for latency and u for the opening, it fits
 *
 *     y(k) = s1 y(k-1) + r1 u(k-1) + r2 u(k-2)
 *
 * by recursive least squares, and solves that for the opening that brings the next latency to the
 * set point. Both are measured relative to the point at which the model was started, so the same
 * constants serve disks and flash. Where the paper opens fully after discarding a model, this
 * starts again from the present point, and takes plain multiplicative steps until the new model
 * has shown that it predicts. `reset = open` selects the paper's way, for comparison.
 */
#include <math.h>
#include <string.h>

#include "controller/controller.h"

enum {
	S1,
	R1,
	R2,
	TERMS
};

/* A memory of about ten steps. */
#define FORGETTING 0.9

/* A new model is a guess that one observation outweighs. It is also the bound on the trace. */
#define START_COVARIANCE 10.0

/* The paper's reset law. */
#define DISCARD_MOVE 0.3

/* The model steers once its predictions are, on average, this close. */
#define TRUSTED_ERROR 0.1
#define CALM_ERROR (TRUSTED_ERROR / 2)

/* Stable wherever latency grows no faster than the cube of the opening. */
#define FALLBACK_EXPONENT 0.6

/* The model is local, and a queue has a knee. */
#define MAX_STEP 2.0

/* A model that has just predicted the effect of a change this large may take a longer step. */
#define TELLING_CHANGE 1.25
#define MAX_PROVEN_STEP 4.0

/* Without a `max`, fully open is this many times the first opening, or the widest that held. */
#define FULLY_OPEN 2.0

struct adaptive {
	double latency_unit_ns; /* 0 until the first step */
	double opening_unit;
	double model[TERMS];
	double covariance[TERMS][TERMS];
	double last_latency;
	double last_opening;
	double error; /* of recent predictions, relative */
	bool proven;  /* by the last observation */
	double widest_opening;
};

static double dot(const double a[TERMS], const double b[TERMS])
{
	return a[S1] * b[S1] + a[R1] * b[R1] + a[R2] * b[R2];
}

/* The first guess is that latency is proportional to the opening. */
static void start(struct adaptive *self, const struct observation *seen)
{
	*self = (struct adaptive){
		.latency_unit_ns = seen->latency_ns,
		.opening_unit = seen->opening,
		.model = { [R1] = 1 },
		.error = 2 * TRUSTED_ERROR,
		.widest_opening = self->widest_opening,
	};
	for (int i = 0; i < TERMS; i++)
		self->covariance[i][i] = START_COVARIANCE / TERMS;
}

/* Forgetting inflates the covariance for as long as the opening stands still. */
static void bound_covariance(struct adaptive *self)
{
	double trace =
		self->covariance[S1][S1] + self->covariance[R1][R1] + self->covariance[R2][R2];
	double scale = fmin(1 / FORGETTING, START_COVARIANCE / trace);

	for (int i = 0; i < TERMS; i++) {
		for (int j = 0; j < TERMS; j++)
			self->covariance[i][j] *= scale;
	}
}

/* False if the observation moves the model so far that it must be discarded. */
static bool learn(struct adaptive *self, double latency, double opening)
{
	double terms[TERMS] = { self->last_latency, opening, self->last_opening };
	double miss = latency - dot(self->model, terms), size = sqrt(dot(self->model, self->model));
	double gain[TERMS], model[TERMS], divisor;

	/* A settled model moves little however wrong it is, so the miss itself counts too. */
	if (!(fabs(miss) <= DISCARD_MOVE * latency))
		return false;
	for (int i = 0; i < TERMS; i++)
		gain[i] = dot(self->covariance[i], terms);
	divisor = FORGETTING + dot(terms, gain);
	for (int i = 0; i < TERMS; i++) {
		model[i] = self->model[i] + gain[i] * miss / divisor;
		if (!(fabs(model[i] - self->model[i]) <= DISCARD_MOVE * size))
			return false;
	}

	self->error += (fabs(miss) / latency - self->error) / 2;
	self->proven = fabs(miss) < TRUSTED_ERROR * latency &&
		       fabs(log(opening / self->last_opening)) > log(TELLING_CHANGE);
	if (self->proven)
		self->error = fabs(miss) / latency;

	/* Opening further never lowers latency: such a fit is noise. */
	if (model[R1] <= 0)
		return true;
	memcpy(self->model, model, sizeof(model));
	for (int i = 0; i < TERMS; i++) {
		for (int j = 0; j < TERMS; j++)
			self->covariance[i][j] -= gain[i] * gain[j] / divisor;
	}
	bound_covariance(self);
	return true;
}

/* The factor on the opening that the model expects to change latency by the wanted one. */
static double law(const struct adaptive *self, double wanted)
{
	double latency = self->last_latency, opening = self->last_opening;

	return ((wanted - self->model[S1]) * latency - self->model[R2] * opening) /
	       self->model[R1] / opening;
}

static double step_as_published(const struct adaptive *self, const struct observation *seen,
				bool discarded)
{
	const struct rate *max = &seen->settings->max;
	double fully_open = max->unit == RATE_IOPS && max->per_second > 0
				    ? max->per_second
				    : fmin(FULLY_OPEN * self->widest_opening, MAX_OPENING);

	if (discarded)
		return fully_open;
	return clamp(seen->opening * law(self, seen->set_point_ns / seen->latency_ns), MIN_OPENING,
		     fully_open);
}

static double adaptive_step(void *state, const struct observation *seen)
{
	double wanted = seen->set_point_ns / seen->latency_ns;
	double step = pow(wanted, FALLBACK_EXPONENT), bound;
	struct adaptive *self = state;
	double error = self->error;
	bool fresh = self->latency_unit_ns == 0;
	bool discarded = !fresh && !learn(self, seen->latency_ns / self->latency_unit_ns,
					  seen->opening / self->opening_unit);

	/*
	 * A model that predicted well until now fails because the storage has changed, not from
	 * noise.
	 */
	if (discarded && error < CALM_ERROR)
		step = wanted;
	if (fresh || discarded)
		start(self, seen);
	if (fresh || seen->latency_ns <= seen->set_point_ns)
		self->widest_opening = fmax(self->widest_opening, seen->opening);
	self->last_latency = seen->latency_ns / self->latency_unit_ns;
	self->last_opening = seen->opening / self->opening_unit;
	if (seen->settings->reset == RESET_OPEN)
		return step_as_published(self, seen, discarded);

	/* Whatever the model says, latency over the set point never opens the gate. */
	if (self->error < TRUSTED_ERROR && (law(self, wanted) > 1) == (wanted > 1))
		step = law(self, wanted);
	bound = self->proven ? MAX_PROVEN_STEP : MAX_STEP;
	return clamp(seen->opening * clamp(step, 1 / bound, bound), MIN_OPENING, MAX_OPENING);
}

const struct controller adaptive_controller = {
	.state_bytes = sizeof(struct adaptive),
	.step = adaptive_step,
};
