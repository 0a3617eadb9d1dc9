/* Turns a resource's opening into a limit for each class, by its bands and what it has learned. */
#pragma once

#include "allocate/state.h"

void allocator_init(struct allocator *allocator, const struct config *config,
		    const struct resource_config *resource);
void allocator_free(struct allocator *allocator);

/* After a class that no band names has been appended to the configuration. */
void allocator_add_class(struct allocator *allocator);

/* Keeps what a resource's allocator has learned under a configuration that is about to go. */
void allocator_inherit(struct allocator *allocator, const struct allocator *old,
		       const size_t *old_class_ids);

void allocator_observe(struct allocator *allocator, const struct sample *sample);

/* What a decision lets through, over all classes. */
double allocator_total_iops(const struct allocator *allocator, const struct decision *decision);

/* Learns on the lower of the opening and the resource's `max`. Returns whether anything moved. */
bool allocator_learn(struct allocator *allocator, const struct decision *decision);

/* Fills in the figures of limits[], by class id, and leaves the names as they are. */
void allocate(struct allocator *allocator, const struct decision *decision,
	      struct limits_value *limits);
