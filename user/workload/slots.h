/*
 * The classes that have a slot on one resource.
 *
 * Any class may use any resource, but where there are hundreds of both, few pairs ever meet. So a
 * resource works on a view of the configuration that has only the classes with slots, and a period
 * costs nothing for the others. A class's id in the view is its slot.
 */
#pragma once

#include "config/config.h"

#define NO_SLOT SIZE_MAX

struct slots {
	const struct config *whole;
	const struct resource_config *resource;
	struct config view; /* it borrows every text from the whole */
	size_t *class_ids;  /* by slot: in the whole */
	bool is_crowded;    /* most classes wait for their first I/O */
};

void slots_init(struct slots *slots, const struct config *whole,
		const struct resource_config *resource);
void slots_free(struct slots *slots);

/* NO_SEAT if it has none. */
size_t slots_find(const struct slots *slots, size_t class_id);

/* Gives the next slot to a class that has none. */
size_t slots_add(struct slots *slots, size_t class_id);

/* After classes of the whole have changed. */
void slots_refresh(struct slots *slots);

/* Whether the class is followed here even while it has never had I/O. */
bool slots_expects(const struct slots *slots, size_t class_id);
