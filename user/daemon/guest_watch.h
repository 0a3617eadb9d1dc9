/* Follows the names of containers and pods, and pods' annotations, where a configuration needs
 * them. */
#pragma once

#include <systemd/sd-event.h>

#include "kubernetes/client.h"
#include "workload/name_source.h"

/* Docker's and Podman's. */
#define ENGINES 2

struct guest_watch {
	sd_event *loop;
	void (*on_names_changed)(void *context);
	void (*on_classes_changed)(void *context);
	void *context;

	struct guest_names names;
	sd_event_source *news; /* NULL, as is all below, until something is followed */
	sd_event_source *timer;
	struct kubernetes *kubernetes;
	struct name_source *pod_logs, *engines[ENGINES];
	uint64_t classes_changed_ns;
};

/* Set the first four fields first. Call it after each change of the classes. It never waits. */
void guest_watch_follow(struct guest_watch *watch, const struct config *config);

void guest_watch_stop(struct guest_watch *watch);

/* Adds "kubernetes" and "name_sources" to a status document, where they are in use. */
void guest_watch_describe(const struct guest_watch *watch, const struct config *config,
			  json_object *status);
