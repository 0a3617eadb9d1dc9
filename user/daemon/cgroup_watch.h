/* Follows cgroups as they come and go, and keeps the io controller enabled down to them. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/slices.h"
#include "journal/journal.h"
#include "workload/cgroup_cache.h"
#include "workload/cgroups.h"

struct cgroup_watch {
	const struct config *config;
	struct hierarchy *hierarchy; /* it gets the cgroup cache */
	bool gates_disks;
	void (*on_change)(void *context);
	void *context;
	struct journal journal;
	uint64_t pruned_ns;
	struct cgroup_cache cgroup_cache;
	struct slices slices;
	sd_event_source *events;
	sd_event_source *timer;
};

/* Set the fields up to the journal's folder first. */
int cgroup_watch_start(struct cgroup_watch *cgroup_watch, sd_event *loop);

/* After a change of the classes. */
void cgroup_watch_refresh(struct cgroup_watch *cgroup_watch);

/* As if a cgroup had come or gone. */
void cgroup_watch_refresh_soon(struct cgroup_watch *cgroup_watch);

/* Puts the controller back as it was, so the gates must be undone first. */
int cgroup_watch_stop(struct cgroup_watch *cgroup_watch);

/* Logs a warning for each class that matches no cgroup yet. */
void warn_of_absent_classes(const struct hierarchy *hierarchy, const struct config *config);
