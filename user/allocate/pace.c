#include "allocate/pace.h"

#include <math.h>

/*
 * io.cost hands a class its whole weight the moment it wakes, and the others make up for that with
 * a burst. So such a class weighs as much as all the rest, or a few times what it uses. A crowd
 * falls into step with each such swing, so beside one it weighs less.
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

#define SHORTEST_PERIOD_US 8000
#define LONGEST_PERIOD_US 512000

double pace_share(double usual_iops, double total_iops, size_t crowd)
{
	if (crowd)
		return fmax(CROWD_USES * usual_iops, CROWD_SHARE * total_iops);
	return clamp(USES * usual_iops, total_iops, USES * total_iops);
}

/* A change freezes the queue, so it goes in doublings. */
uint32_t pace_period_us(double iops, double leader_cost, uint64_t goal_ns, size_t crowd)
{
	bool is_felt = FELT_TURNS * leader_cost > iops * seconds(goal_ns);
	double turns = fmax(fmax(FEWEST_TURNS, CROWD_TURNS * (double)crowd),
			    (is_felt ? 2 : 1) * PERIOD_REQUESTS * leader_cost);
	uint32_t period_us = SHORTEST_PERIOD_US;

	while (period_us < LONGEST_PERIOD_US && iops * seconds(period_us * NSEC_PER_USEC) < turns)
		period_us *= 2;
	return period_us;
}
