/* Runs each resource's loop: every period, sooner when BPF calls, and never while it is idle. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/plan.h"

struct tickers {
	struct probe *probe;
	void (*on_period)(void *context, const struct resource *resource);
	void *context;
	sd_event_source *timer;
	uint64_t due_ns;
	struct resource *resources;
	struct ticker *items; /* by resource */
	size_t count;
};

/* Set the fields up to the context first. */
int tickers_start(struct tickers *tickers, const struct plan *plan, sd_event *loop);
void tickers_stop(struct tickers *tickers);

/* Ends a resource's sleep, or its period early. An id past the last is ignored. */
void tickers_rouse(struct tickers *tickers, size_t resource_id);

/* Rouses the resource, if the news cannot wait for the end of its period. */
void tickers_hear(struct tickers *tickers, const struct news *news);

/* Has every resource scan the cgroups again. */
void tickers_rescan(struct tickers *tickers);
