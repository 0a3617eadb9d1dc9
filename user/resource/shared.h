/* Joins a resource's loop to the other hosts that share it. */
#pragma once

#include "base/json.h"
#include "resource/internal.h"

/* After a period is measured. Gives the aggregate if the governor now steers for all hosts. */
struct aggregate *shared_listen(struct resource *resource);

/* In place of the local allocator, while it does. */
void shared_allocate(struct resource *resource);

/* At the end of every period. */
void shared_report(struct resource *resource);

/* After a class has taken a slot. */
void shared_add_class(struct resource *resource);

/* For a resource that takes an old one's place, before its governor inherits. */
void shared_inherit(struct resource *resource, const struct resource *old,
		    const size_t *old_class_ids);

/* The resource's part of `status --json`. */
void shared_describe(const struct resource *resource, json_object *object);
