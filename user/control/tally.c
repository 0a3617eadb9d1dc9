#include "control/tally.h"

#include <math.h>

#include "control/tail.h"

void tally_add(struct tally *tally, const struct waited *waited)
{
	tally->stalled_ns = waited->stalled_ns;
	if (waited->ios <= 0)
		return;
	tally->ios += waited->ios;
	tally->latency_ns += waited->latency_ns;
	for (size_t row = 0; waited->histogram && row < HISTOGRAM_ROWS; row++) {
		if (!(waited->empty_rows >> row & 1))
			histogram_row_add(tally->histogram + row * HISTOGRAM_STEPS,
					  waited->histogram + row * HISTOGRAM_STEPS);
	}
}

double tally_latency_ns(const struct tally *tally, double percentile)
{
	if (tally->ios == 0)
		return (double)tally->stalled_ns;
	return percentile > 0 ? histogram_percentile_ns(tally->histogram, percentile)
			      : tally->latency_ns / tally->ios;
}

struct verdict tally_verdict(const struct tally *ios, const struct tally *commits,
			     const struct class_config *class)
{
	struct verdict worst = {};

	for (size_t i = 0; i < class->goal_count; i++) {
		const struct tally *tally = class->goals[i].is_sync ? commits : ios;
		double latency_ns = tally_latency_ns(tally, class->goals[i].percentile);
		double goal_ns = (double)class->goals[i].latency_ns;

		if (latency_ns / goal_ns > worst.of_goal)
			worst = (struct verdict){ latency_ns / goal_ns,
						  fmax(0, latency_ns - goal_ns) };
	}
	return worst;
}
