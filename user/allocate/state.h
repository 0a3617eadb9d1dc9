/* What an allocator knows of its resource and its classes. */
#pragma once

#include "allocate/learner.h"
#include "allocate/table.h"
#include "control/decision.h"
#include "maps.h"

struct demand {
	double used[RATE_UNITS];  /* smoothed, per second */
	double usual_iops;	  /* smoothed over longer */
	double waiting_ios;	  /* smoothed */
	double share[RATE_UNITS]; /* what it was last allowed; 0 for no limit */
	double cap[RATE_UNITS];	  /* the part of that which io.max enforces */
	double drift[RATE_UNITS]; /* smoothed: the cap that it should have, over the one it has */
	double moved;		  /* to it by the learner, as a part of the total */
	double fair_iops; /* of what is used, if all the active classes with goals wanted more */
	double over_s;	  /* for which it has used more than its share */
	bool over_share;  /* it has a goal, but takes more than its share */
};

struct allocator {
	const struct config *config;
	const struct resource_config *resource;
	struct demand *demands; /* by class id */
	struct claim *claims;
	struct band_table table;
	struct learner learner;
	double used[RATE_UNITS]; /* by all classes */
	size_t active_classes;
	size_t backlogged_goals; /* classes with a goal that have a backlog */
	double peak_iops;	 /* the most that they have used in the last minutes */
	double opening;		 /* the one last divided */
	double period_s;
};
