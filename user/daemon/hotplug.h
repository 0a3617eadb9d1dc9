/* Tells when a block device has come, gone or changed. */
#pragma once

#include <systemd/sd-event.h>

struct hotplug {
	void (*on_change)(void *context);
	void *context;
	sd_event_source *source;
};

/* Set on_change and context first. */
int hotplug_start(struct hotplug *hotplug, sd_event *loop);
void hotplug_stop(struct hotplug *hotplug);
