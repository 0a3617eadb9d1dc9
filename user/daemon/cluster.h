/* Joins a resource's loop to the other hosts that share it. */
#pragma once

#include "base/json.h"
#include "daemon/resource.h"

/* After a period is measured. Gives the joint if the governor now steers for all hosts. */
struct joint *cluster_listen(struct resource *resource);

/* In place of the local allocator, while it does. */
void cluster_allocate(struct resource *resource);

/* At the end of every period. */
void cluster_report(struct resource *resource);

/* After a class has taken a seat. */
void cluster_add_class(struct resource *resource);

/* For a resource that takes an old one's place, before its governor inherits. */
void cluster_inherit(struct resource *resource, const struct resource *old,
		     const size_t *old_class_ids);

/* The resource's part of `status --json`. */
void cluster_describe(const struct resource *resource, json_object *object);
