/* Keeps a resource's classes and members in step with the host's cgroups, and with who has I/O. */
#pragma once

#include "resource/internal.h"

/* Makes the resource's slots, and what it keeps for each slot. */
void membership_init(struct resource *resource, const struct config *config);

/* Gives a class of the whole configuration its slot. The gate's worker must not be busy. */
size_t membership_add_class(struct resource *resource, size_t class_id);

/* The members of the cgroup index that matter here, with slots for their classes. */
void membership_pick(struct resource *resource, struct tree *tree);

/* Takes in whatever has come since the last time. The gate's worker must not be busy. */
void membership_update(struct resource *resource);

/* Of an entry that BPF has made. */
void membership_hear(struct resource *resource, const struct news *news);

/* Slots an old resource's classes. Gives a malloc'd array: each slot's old one, or NEW_CLASS. */
size_t *membership_inherit(struct resource *resource, const struct resource *old,
			   const size_t *old_class_ids);
