#include "allocate/pace.h"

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
static double felt(const struct pace *pace)
{
	return ratio(FELT_TURNS * pace->leader_cost, pace->disk_iops * seconds(pace->goal_ns));
}

/* A change freezes the queue, so it goes in doublings. */
uint32_t pace_period_us(const struct pace *pace)
{
	double turns = fmax(fmax(FEWEST_TURNS, CROWD_TURNS * (double)pace->crowd),
			    (felt(pace) > 1 ? 2 : 1) * PERIOD_REQUESTS * pace->leader_cost);
	uint32_t period_us = SHORTEST_PERIOD_US;

	/* What io.max lets through at once must not wait here. */
	if (pace->is_queued)
		return LONGEST_PERIOD_US;
	turns = fmax(turns, 2 * pace->burst_requests * pace->leader_cost);
	while (period_us < LONGEST_PERIOD_US &&
	       pace->disk_iops * seconds(period_us * NSEC_PER_USEC) < turns)
		period_us *= 2;
	return period_us;
}

double pace_share(const struct pace *pace, double usual_iops)
{
	double least = pace_period_us(pace) > SHORTEST_PERIOD_US ? fmax(1, felt(pace)) : 1.0 / USES;

	if (pace->crowd)
		return fmax(CROWD_USES * usual_iops, CROWD_SHARE * pace->total_iops);
	if (pace->burst_requests > 0)
		return USES * pace->total_iops;
	return fmin(fmax(USES * usual_iops, least * pace->total_iops), USES * pace->total_iops);
}
