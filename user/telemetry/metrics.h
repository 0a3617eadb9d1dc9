/* Serves the metrics over HTTP, from the daemon's loop, which never waits for a scraper. */
#pragma once

#include <systemd/sd-event.h>

#include "telemetry/metrics_text.h"

struct metrics {
	sd_event *loop;
	const struct probe *probe;
	struct counters counters;
	struct health health;
	void (*add_health)(void *context,
			   struct health *health); /* before each page; may be NULL */
	void *context;
	struct listen_address address;
	struct MHD_Daemon *server; /* NULL while it is off */
	unsigned int connections;
	sd_event_source *input, *timer;
	struct MHD_Response *page; /* NULL, or the last one that was made */
	uint64_t page_ns;
};

/* The resources and the probe are read only once the loop runs. */
void metrics_init(struct metrics *metrics, sd_event *loop, const struct resource_list *resources,
		  const struct probe *probe);

/* Reads from the disk what metrics_listen() needs for this address. */
int metrics_load(const struct listen_address *address);

/* Moves to this address, or ends for one that is not set. After a failure it stays where it was. */
int metrics_listen(struct metrics *metrics, const struct listen_address *address);

void metrics_period(struct metrics *metrics, const struct snapshot *resource);
void metrics_reloaded(struct metrics *metrics, bool worked);
void metrics_stop(struct metrics *metrics);
