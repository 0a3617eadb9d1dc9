/* Follows cgroups as they come and go, and keeps the io controller enabled down to them. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/slices.h"
#include "discover/cgroups.h"
#include "discover/mirror.h"
#include "gate/journal.h"

struct follower {
	const struct config *config;
	struct hierarchy *hierarchy; /* it gets the mirror */
	bool gates_disks;
	void (*on_change)(void *context);
	void *context;
	struct journal journal;
	uint64_t pruned_ns;
	struct mirror mirror;
	struct slices slices;
	sd_event_source *events;
	sd_event_source *timer;
};

/* Set the fields up to the journal's folder first. */
int follower_start(struct follower *follower, sd_event *loop);

/* After a change of the classes. */
void follower_refresh(struct follower *follower);

/* Puts the controller back as it was, so the gates must be undone first. */
int follower_stop(struct follower *follower);

/* Logs a warning for each class that matches no cgroup yet. */
void warn_of_absent_classes(const struct hierarchy *hierarchy, const struct config *config);
