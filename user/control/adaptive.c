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
 * has shown that it predicts.
 */
#include <math.h>
#include <string.h>

#include "control/controller.h"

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

/* Stable wherever latency grows no faster than the cube of the opening. */
#define FALLBACK_EXPONENT 0.6

/* The model is local, and a queue has a knee. */
#define MAX_STEP 2.0

struct adaptive {
	double latency_unit_ns; /* 0 until the first step */
	double opening_unit;
	double model[TERMS];
	double covariance[TERMS][TERMS];
	double last_latency;
	double last_opening;
	double error; /* of recent predictions, relative */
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

	for (int i = 0; i < TERMS; i++)
		gain[i] = dot(self->covariance[i], terms);
	divisor = FORGETTING + dot(terms, gain);
	for (int i = 0; i < TERMS; i++) {
		model[i] = self->model[i] + gain[i] * miss / divisor;
		if (!(fabs(model[i] - self->model[i]) <= DISCARD_MOVE * size))
			return false;
	}

	self->error += (fabs(miss) / latency - self->error) / 2;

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

static double adaptive_step(void *state, const struct observation *seen)
{
	double wanted = seen->set_point_ns / seen->latency_ns;
	double step = pow(wanted, FALLBACK_EXPONENT);
	struct adaptive *self = state;
	double latency, opening;

	if (self->latency_unit_ns == 0 || !learn(self, seen->latency_ns / self->latency_unit_ns,
						 seen->opening / self->opening_unit))
		start(self, seen);
	latency = self->last_latency = seen->latency_ns / self->latency_unit_ns;
	opening = self->last_opening = seen->opening / self->opening_unit;

	if (self->error < TRUSTED_ERROR) {
		double law =
			(wanted * latency - self->model[S1] * latency - self->model[R2] * opening) /
			self->model[R1] / opening;

		/* Whatever the model says, latency over the set point never opens the gate. */
		if ((law > 1) == (wanted > 1))
			step = law;
	}
	return seen->opening * clamp(step, 1 / MAX_STEP, MAX_STEP);
}

const struct controller adaptive_controller = {
	.state_bytes = sizeof(struct adaptive),
	.step = adaptive_step,
};
