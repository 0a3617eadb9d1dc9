/* Keeps a resource's classes and members in step with the host's cgroups, and with who has I/O. */
#pragma once

#include "daemon/resource.h"

/* Makes the resource's seating, and what it keeps for each seat. */
void seats_init(struct resource *resource, const struct config *config);

/* Gives a class of the whole configuration its seat. The gate's worker must not be busy. */
size_t seats_take(struct resource *resource, size_t class_id);

/* The members of the census that matter here, with seats for their classes. */
void seats_pick_members(struct resource *resource, struct tree *tree);

/* Takes in whatever has come since the last time. The gate's worker must not be busy. */
void seats_update(struct resource *resource);

/* Of an entry that BPF has made. */
void seats_hear(struct resource *resource, const struct news *news);

/* Seats an old resource's classes. Gives a malloc'd array: each seat's old one, or NEW_CLASS. */
size_t *seats_inherit(struct resource *resource, const struct resource *old,
		      const size_t *old_class_ids);
