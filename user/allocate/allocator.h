/* Turns a resource's opening into a limit for each class, by its bands and what it has learned. */
#pragma once

#include "allocate/learner.h"
#include "allocate/table.h"
#include "control/governor.h"
#include "maps.h"

struct appetite {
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
	struct appetite *appetites; /* by class id */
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

void allocator_init(struct allocator *allocator, const struct config *config,
		    const struct resource_config *resource);
void allocator_free(struct allocator *allocator);

/* After a class that no band names has been appended to the configuration. */
void allocator_add_class(struct allocator *allocator);

/* Keeps what a resource's allocator has learned under a configuration that is about to go. */
void allocator_inherit(struct allocator *allocator, const struct allocator *old,
		       const size_t *old_class_ids);

void allocator_observe(struct allocator *allocator, const struct sample *sample);

/* The lowest total that keeps each `min` that is set, and does not slow the classes with goals. */
struct floor allocator_floor(struct allocator *allocator);

/* What a decision lets through, over all classes. */
double allocator_total_iops(const struct allocator *allocator, const struct decision *decision);

/* Learns on the lower of the opening and the resource's `max`. Returns whether anything moved. */
bool allocator_learn(struct allocator *allocator, const struct decision *decision);

/* Fills in the figures of limits[], by class id, and leaves the names as they are. */
void allocate(struct allocator *allocator, const struct decision *decision,
	      struct limits_value *limits);
