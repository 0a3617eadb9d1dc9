#include "controller/identify.h"

#include <math.h>

/* Two parameters and two means, and some to spare. */
#define FEWEST_SAMPLES 8

static double mean_of(const double *values, size_t count)
{
	double sum = 0;

	for (size_t i = 0; i < count; i++)
		sum += values[i];
	return sum / (double)count;
}

static double covariance(const double *left, const double *right, size_t count)
{
	double left_mean = mean_of(left, count), right_mean = mean_of(right, count), sum = 0;

	for (size_t i = 0; i < count; i++)
		sum += (left[i] - left_mean) * (right[i] - right_mean);
	return sum / (double)count;
}

static void judge(const double *u, const double *y, size_t count, struct plant_model *model)
{
	size_t n = count - 1;
	double offset = mean_of(y + 1, n) - model->a * mean_of(y, n) - model->b * mean_of(u + 1, n);
	double squares = 0, products = 0, last = 0;

	for (size_t k = 1; k < count; k++) {
		double residual = y[k] - model->a * y[k - 1] - model->b * u[k] - offset;

		squares += residual * residual;
		products += residual * last;
		last = residual;
	}
	model->r_squared = 1 - ratio(squares / (double)n, covariance(y + 1, y + 1, n));
	model->residual_correlation = ratio(products, squares);
}

bool plant_identify(const double *u, const double *y, size_t count, struct plant_model *model)
{
	double yy, uu, yu, next_y, next_u, determinant;
	size_t n = count - 1;

	*model = (struct plant_model){};
	if (count < FEWEST_SAMPLES)
		return false;
	yy = covariance(y, y, n);
	uu = covariance(u + 1, u + 1, n);
	yu = covariance(y, u + 1, n);
	next_y = covariance(y + 1, y, n);
	next_u = covariance(y + 1, u + 1, n);
	determinant = yy * uu - yu * yu;
	if (!(determinant > 0))
		return false;
	model->a = (next_y * uu - next_u * yu) / determinant;
	model->b = (next_u * yy - next_y * yu) / determinant;
	judge(u, y, count, model);
	return true;
}

/* The loop's poles are the roots of z^2 - (1 + a - bK) z + a. At this gain, one is at -1. */
double plant_stable_gain(const struct plant_model *model)
{
	return fabs(model->a) < 1 ? ratio(2 * (1 + model->a), model->b) : 0;
}

/* At this gain they meet: it is the fastest without overshoot. */
double plant_good_gain(const struct plant_model *model)
{
	double gain = pow(1 - sqrt(fmax(0, model->a)), 2);

	return fmin(ratio(gain, model->b), plant_stable_gain(model) / 2);
}
