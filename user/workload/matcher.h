/* Says which classes name a cgroup: by its path, as a unit, or as a container, pod or machine. */
#pragma once

#include "config/config.h"
#include "maps.h"
#include "workload/guest_names.h"

struct patterns {
	struct pattern *items;
	size_t count;
};

/* It points into the configuration. */
struct matcher {
	struct patterns literals; /* paths and units, sorted; a host may have thousands */
	struct patterns globs;
	struct patterns guests;
	struct patterns named_guests; /* by a name in full, sorted; a node may have hundreds */
	const struct guest_names *names;
	uint64_t digest; /* the same for two that match alike */
	bool has_units;
	bool has_guests;
	bool has_containers;
	bool needs_names;
};

struct match {
	size_t *class_ids; /* malloc'd: all that name it, the one that wins first */
	size_t count;
	bool may_be_below;
};

/* names may be NULL. */
void matcher_init(struct matcher *matcher, const struct config *config,
		  const struct guest_names *names);
void matcher_free(struct matcher *matcher);

/* path is from the root of the hierarchy, and starts with a slash. */
struct match matcher_match(const struct matcher *matcher, const char *path);
