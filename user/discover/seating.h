/*
 * The classes that have a seat on one resource.
 *
 * Any class may use any resource, but where there are hundreds of both, few pairs ever meet. So a
 * resource works on a view of the configuration that has only its seated classes, and a period
 * costs nothing for the others. A class's id in the view is its seat.
 */
#pragma once

#include "config/config.h"

#define NO_SEAT SIZE_MAX

struct seating {
	const struct config *whole;
	const struct resource_config *resource;
	struct config view; /* it borrows every text from the whole */
	size_t *class_ids;  /* by seat: in the whole */
	bool is_crowded;    /* most classes wait for their first I/O */
};

void seating_init(struct seating *seating, const struct config *whole,
		  const struct resource_config *resource);
void seating_free(struct seating *seating);

/* NO_SEAT if it has none. */
size_t seating_find(const struct seating *seating, size_t class_id);

/* Gives the next seat to a class that has none. */
size_t seating_add(struct seating *seating, size_t class_id);

/* After classes of the whole have changed. */
void seating_refresh(struct seating *seating);

/* Whether the class is followed here even while it has never had I/O. */
bool seating_expects(const struct seating *seating, size_t class_id);
