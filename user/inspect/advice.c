/* What a calibration says to the operator. All of it can be pasted into the configuration. */
#include <math.h>

#include "config/ini.h"
#include "inspect/calibration.h"

/* A goal needs some room above what was measured. */
#define GOAL_MARGIN 1.1

/* Below this R^2, most of the latency is not the rate's doing. */
#define POOR_FIT 0.5

/* Rounded up to two digits. */
static double tidy(double number)
{
	double unit = pow(10, floor(log10(number)) - 1);

	return ceil(number / unit) * unit;
}

static struct words spell_tidy_time(double time_ns)
{
	return spell_time((uint64_t)llround(tidy(fmax(time_ns, NSEC_PER_USEC))));
}

/* A limit is never overstated. */
static double tidy_down(double number)
{
	double unit = pow(10, floor(log10(number)) - 1);

	return number > 0 ? floor(number / unit) * unit : 0;
}

static void print_points(const struct calibration *calibration, FILE *out)
{
	fprintf(out, "# Random reads of %zu bytes. The maximum is %s, within %.1f%%.\n#\n",
		calibration->load.size_bytes, show_rate(calibration->maximum.iops, RATE_IOPS).text,
		100 * calibration->maximum.error);
	fprintf(out, "# %5s %12s %9s %7s %9s\n", "load", "rate", "mean", "within", "p99");
	for (const struct point *point = calibration->points;
	     point < calibration->points + CALIBRATION_POINTS; point++)
		fprintf(out, "# %4.0f%% %12s %9s %6.1f%% %9s%s\n", 100 * point->part,
			show_rate(point->iops, RATE_IOPS).text, show_time(point->mean_ns).text,
			100 * point->error, show_time(point->p99_ns).text,
			point->error > calibration->accuracy ? "  too unsteady for the accuracy"
							     : "");
}

/* A goal must hold at every lower rate too. */
static void print_goals(const struct calibration *calibration, FILE *out)
{
	double mean_ns = 0, p99_ns = 0;

	fputs("#\n# Goals for a [class], and the throughput that each would cost while it is held:\n",
	      out);
	for (size_t i = 0; i < CALIBRATION_POINTS; i++) {
		const struct point *point = &calibration->points[i];

		mean_ns = fmax(mean_ns, point->mean_ns);
		p99_ns = fmax(p99_ns, point->p99_ns);
		if (i > 1 && i % 2)
			fprintf(out, "#   mean=%-8s or p99=%-8s costs up to %.0f%%\n",
				spell_tidy_time(GOAL_MARGIN * mean_ns).text,
				spell_tidy_time(GOAL_MARGIN * p99_ns).text,
				100 * (1 - point->part));
	}
}

/* Latency climbs fastest at the knee, which one straight line through the whole range hides. */
static double steepest_ms_per_iops(const struct calibration *calibration)
{
	const struct point *points = calibration->points;
	double steepest = 0;

	for (size_t i = 1; i < CALIBRATION_POINTS; i++)
		steepest = fmax(steepest, ratio(points[i].mean_ns - points[i - 1].mean_ns,
						(points[i].part - points[i - 1].part) *
							calibration->maximum.iops));
	return steepest / NSEC_PER_MSEC;
}

/* Returns the gain to suggest, or 0. */
static double print_model(const struct calibration *calibration, FILE *out)
{
	const struct plant_model *model = &calibration->model;
	struct plant_model knee = { .a = model->a,
				    .b = fmax(model->b, steepest_ms_per_iops(calibration)) };

	if (!calibration->identified) {
		fputs("#\n# There is no model: latency did not rise with the rate.\n", out);
		return 0;
	}
	fprintf(out, "#\n# Model, in ms and IO/s: y(k) = %.3g y(k-1) + %.3g u(k)\n", model->a,
		model->b);
	fprintf(out, "# R^2 is %.2f, and the residuals' correlation %.2f.\n", model->r_squared,
		model->residual_correlation);
	fprintf(out,
		"# integral is stable up to a gain of %s; where latency is steepest, up to %s.\n",
		spell_number(tidy_down(plant_stable_gain(model))).text,
		spell_number(tidy_down(plant_stable_gain(&knee))).text);
	if (model->r_squared < POOR_FIT)
		fputs("# The model explains little of the latency, so these gains are rough.\n",
		      out);
	return tidy_down(plant_good_gain(&knee));
}

static void print_point(const char *key, const struct point *point, double maximum_iops, FILE *out)
{
	fprintf(out, "# %s = %.0fiops at %s\n", key, fmax(2, point->part * maximum_iops),
		spell_time((uint64_t)ceil(point->mean_ns / NSEC_PER_USEC) * NSEC_PER_USEC).text);
}

void calibration_print(const struct calibration *calibration, const char *name, const char *device,
		       FILE *out)
{
	const struct point *low = calibration->points, *high = low + CALIBRATION_POINTS - 1;
	double gain;

	print_points(calibration, out);
	print_goals(calibration, out);
	gain = print_model(calibration, out);

	config_print_header("resource", name, out);
	config_print_value("device", device, out);
	fputs("# The default controller needs nothing more. With gate = cap or packets, you can choose:\n",
	      out);
	if (gain > 0)
		fprintf(out, "#\n# controller = integral\n# gain = %s\n", spell_number(gain).text);
	fputs("#\n# controller = autogain\n", out);
	if (high->mean_ns > low->mean_ns + NSEC_PER_USEC) {
		print_point("low", low, calibration->maximum.iops, out);
		print_point("high", high, calibration->maximum.iops, out);
	}
}
