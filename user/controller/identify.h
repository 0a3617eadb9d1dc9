/* System identification: fits y(k) = a y(k-1) + b u(k), around the means, by least squares. */
#pragma once

#include "base/base.h"

struct plant_model {
	double a;
	double b;
	double r_squared;
	double residual_correlation; /* of each residual with the next */
};

/* False if the figures do not vary enough to tell. */
bool plant_identify(const double *u, const double *y, size_t count, struct plant_model *model);

/* For `integral`, in u for each y. Both are 0 unless y rises with u and the plant is stable. */
double plant_stable_gain(const struct plant_model *model);
double plant_good_gain(const struct plant_model *model);
