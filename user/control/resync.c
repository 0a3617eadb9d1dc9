/*
 * md keeps its average over half a minute below the limit, by sleeping. In between it runs at full
 * speed, so the limit sets the part of the time in which a class suffers, and a cut stops the sync
 * until the average has fallen. A search from above would break the goal at each step. So the limit
 * starts at its lowest, creeps up while the goals are met, and halves when one is broken.
 */
#include "control/resync.h"

#include <math.h>

#include "control/sample.h"

/* Of its free speed. That is under the 1% of the time which a p99 allows, and it still ends. */
#define LEAST_SHARE (1.0 / 128)

/* md's own window: a faster rise is released as one burst. */
#define DOUBLING_S 30.0

/* A verdict covers the seconds that `status` shows, so it takes that long to be about a new limit.
 */
#define VERDICT_NS ((SHOWN_SECONDS + 2) * NSEC_PER_SEC)

/* At its limit the average wavers, and above this many times that the sync is surely asleep. */
#define ASLEEP_FACTOR 2

/* After it has been found innocent. */
#define SPARED_NS (600 * NSEC_PER_SEC)

static void cut(struct resync *resync, double limit, uint64_t now_ns)
{
	resync->limit = fmax(limit, fmax(1, LEAST_SHARE * resync->free_speed));
	resync->cut_ns = resync->moved_ns = now_ns;
}

void resync_step(struct resync *resync, enum resync_verdict verdict, double speed, uint64_t now_ns)
{
	double duration_s = seconds(now_ns - resync->stepped_ns);

	resync->stepped_ns = now_ns;
	if (speed <= ASLEEP_FACTOR * resync->limit)
		resync->moved_ns = now_ns;

	if (resync->limit == 0) {
		if (verdict != RESYNC_GOAL_OUT_OF_REACH || speed <= 0 || now_ns < resync->spared_ns)
			return;
		resync->free_speed = speed;
		cut(resync, 0, now_ns);
	} else if (verdict == RESYNC_NO_GOAL) {
		resync->limit = 0;
	} else if (verdict == RESYNC_GOAL_MET) {
		resync->limit *= exp2(duration_s / DOUBLING_S);
		if (resync->limit >= ASLEEP_FACTOR * resync->free_speed)
			resync->limit = 0;
	} else if (now_ns - resync->moved_ns >= VERDICT_NS) {
		if (verdict != RESYNC_GOAL_OUT_OF_REACH)
			return;
		resync->limit = 0;
		resync->spared_ns = now_ns + SPARED_NS;
	} else if (resync->moved_ns == now_ns && now_ns - resync->cut_ns >= VERDICT_NS) {
		cut(resync, resync->limit / 2, now_ns);
	}
}
