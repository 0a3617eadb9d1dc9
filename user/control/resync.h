/* Decides the speed limit of an md array's check or resync, where no gate can protect a goal. */
#pragma once

#include "base/base.h"

enum resync_verdict {
	RESYNC_NO_GOAL, /* none is active, or no sync is running that may wait */
	RESYNC_GOAL_MET,
	RESYNC_GOAL_BROKEN,	  /* and the gate is still at work on it */
	RESYNC_GOAL_OUT_OF_REACH, /* of the gate */
};

/* Speeds are in KiB a second, as md has them. */
struct resync {
	double limit; /* 0 for none */
	double free_speed;
	uint64_t stepped_ns;
	uint64_t cut_ns;
	uint64_t moved_ns;  /* when the sync was last not held still */
	uint64_t spared_ns; /* until then it is left alone */
};

/* About once a second. `speed` is md's own average. */
void resync_step(struct resync *resync, enum resync_verdict verdict, double speed, uint64_t now_ns);
