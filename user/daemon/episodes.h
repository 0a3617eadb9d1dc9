/* Where episodes begin and end. They go by names, so they outlast a change of plans. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/history_writer.h"
#include "telemetry/episode.h"

struct episodes {
	struct episode **items; /* those that go on */
	size_t count;
	sd_event_source *timer; /* off while there are none */
	uint64_t saved_ns;
	struct history_writer *writer;

	/* Gets each episode's record once its causes are known. May be NULL. */
	void (*on_begin)(void *context, json_object *record);
	void *context;
};

int episodes_start(struct episodes *episodes, const struct instance *instance, sd_event *loop);

/* After each period. The snapshot is the resource's. */
void episodes_period(struct episodes *episodes, const struct resource *resource,
		     const struct snapshot *snapshot);

/* The timer's work: ends the episodes that have been calm for long enough, and saves the others. */
void episodes_review(struct episodes *episodes, uint64_t now_ns);

/* Ends them all. */
void episodes_stop(struct episodes *episodes);
