/* Runs each resource's loop: every period, sooner when BPF calls, and never while it is idle. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/plan.h"

struct timers {
	struct probe *probe;
	void (*on_period)(void *context, struct resource *resource);
	void *context;
	sd_event_source *timer;
	uint64_t due_ns;
	struct resource_list resources;
	struct deadline *items; /* by resource */
	size_t count;
};

/* Set the fields up to the context first. */
int timers_start(struct timers *timers, const struct plan *plan, sd_event *loop);
void timers_stop(struct timers *timers);

/* Ends a resource's sleep, or its period early. An id past the last is ignored. */
void timers_wake(struct timers *timers, size_t resource_id);

/* Rouses the resource, if the news cannot wait for the end of its period. */
void timers_hear(struct timers *timers, const struct news *news);

/* Has every resource scan the cgroups again. */
void timers_rescan(struct timers *timers);
