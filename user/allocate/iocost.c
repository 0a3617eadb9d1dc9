#include "allocate/iocost.h"

#include <math.h>

/*
 * io.cost hands a class its whole weight the moment it wakes, and the others make up for that with
 * a burst. So such a class weighs a few times what it uses, or as much as all the rest, or more if
 * it would feel a wait for a few turns. It weighs less in the shortest period, whose bursts are
 * the worst, and beside a crowd, which falls into step with each such swing.
 */
#define USES 4
#define CROWD_USES 2
#define CROWD_SHARE 0.3

/*
 * A cgroup may save up for half a period, which is all the room that the leader's bursts have. So a
 * period holds this many of its requests, or twice that if it would feel a wait for a few turns. A
 * longer one lets the neighbours' rate waver.
 */
#define PERIOD_REQUESTS 12
#define FELT_TURNS 6

/* In a period that is too short for each cgroup's turn, io.cost admits well over its model. */
#define FEWEST_TURNS 2
#define CROWD_TURNS 1.5

/* The timer is a jiffy late, and a period that is sped up makes up for that much too much. */
#define SHORTEST_PERIOD_US 16000
#define LONGEST_PERIOD_US 512000

/* Over 1 if a wait for a few turns would break the goal. */
static double felt(const struct iocost_plan *plan)
{
	return ratio(FELT_TURNS * plan->leader_cost, plan->disk_iops * seconds(plan->goal_ns));
}

/* A change freezes the queue, so it goes in doublings. */
uint32_t iocost_period_us(const struct iocost_plan *plan)
{
	double turns = fmax(fmax(FEWEST_TURNS, CROWD_TURNS * (double)plan->crowd),
			    (felt(plan) > 1 ? 2 : 1) * PERIOD_REQUESTS * plan->leader_cost);
	uint32_t period_us = SHORTEST_PERIOD_US;

	/* What io.max lets through at once must not wait here. */
	if (plan->is_queued)
		return LONGEST_PERIOD_US;
	turns = fmax(turns, 2 * plan->burst_requests * plan->leader_cost);
	while (period_us < LONGEST_PERIOD_US &&
	       plan->disk_iops * seconds(period_us * NSEC_PER_USEC) < turns)
		period_us *= 2;
	return period_us;
}

double iocost_share(const struct iocost_plan *plan, double usual_iops)
{
	double least =
		iocost_period_us(plan) > SHORTEST_PERIOD_US ? fmax(1, felt(plan)) : 1.0 / USES;

	if (plan->crowd)
		return fmax(CROWD_USES * usual_iops, CROWD_SHARE * plan->total_iops);
	if (plan->burst_requests > 0)
		return USES * plan->total_iops;
	return fmin(fmax(USES * usual_iops, least * plan->total_iops), USES * plan->total_iops);
}
