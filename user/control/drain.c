#include "control/drain.h"

#include <math.h>

/* The rate is cut by at most this part, so that a backlog that was overrated costs little. */
#define DEEPEST_CUT 0.5

double drain_start(struct drain *drain, double opening, double backlog_ns, uint64_t period_ns)
{
	double periods = ceil(backlog_ns / DEEPEST_CUT / (double)period_ns);

	*drain = (struct drain){};
	if (periods < 1)
		return opening;
	*drain = (struct drain){ opening, (uint64_t)periods * period_ns };
	return opening * (1 - backlog_ns / (double)drain->left_ns);
}

double drain_prepare(struct drain *drain, double opening, double leader_iops)
{
	*drain = (struct drain){ .opening = opening };
	return opening - DEEPEST_CUT * fmax(0, opening - leader_iops);
}

double drain_pass(struct drain *drain, uint64_t duration_ns)
{
	double opening = drain->opening;

	if (!drain->left_ns)
		return 0;
	if (drain->left_ns > duration_ns) {
		drain->left_ns -= duration_ns;
		return 0;
	}
	*drain = (struct drain){};
	return opening;
}
