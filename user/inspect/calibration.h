/* Measures a device: its maximum, its latency across its range, and a model of how that moves. */
#pragma once

#include "controller/identify.h"
#include "inspect/fio.h"

/* 1%, then 10% to 90% of the maximum. */
#define CALIBRATION_POINTS 10

struct point {
	double part; /* of the maximum */
	double iops;
	double mean_ns;
	double p99_ns; /* the mean of its spells' */
	double error;  /* half the 95% confidence interval, relative: of the mean, or of the maximum
			*/
};

struct calibration {
	struct load load;
	double accuracy; /* the error that is asked for */
	struct point maximum;
	struct point points[CALIBRATION_POINTS];
	struct plant_model model; /* in ms and IO/s */
	bool identified;
};

/* Set load and accuracy first. Logs its progress. */
int calibration_run(struct calibration *calibration);

/* As comments, and then a section to paste into the configuration. */
void calibration_print(const struct calibration *calibration, const char *name, const char *device,
		       FILE *out);
