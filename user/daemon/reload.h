/* Replaces the daemon's plan while it runs: for a reload, and when a disk comes or goes. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/plan.h"

struct daemon;

enum reload_phase {
	RELOAD_IDLE,
	RELOAD_LOOKING,	 /* the worker reads the file and finds the devices */
	RELOAD_RESTING,	 /* the gates end their rounds */
	RELOAD_CLEARING, /* the worker undoes the leftovers */
};

struct reloader {
	struct daemon *daemon;
	sd_event_source *timer;
	enum reload_phase phase;
	uint64_t deadline_ns;
	bool config_is_due;
	bool devices_are_due;
	char complaint[256]; /* the last one about devices, which is logged once */

	/* While the worker is busy, it alone may touch these. */
	struct worker worker;
	struct config *config; /* NULL unless it is being renewed */
	struct places places;
	struct exports exports;
	struct journal leftovers;
	char error[1024];
};

/* It looks at the devices once, for a change since they were found. */
int reloader_start(struct reloader *reloader, struct daemon *daemon);

/* From the file or the recipe. The clients of the control socket that wait get the outcome. */
void reloader_renew_config(struct reloader *reloader);

void reloader_find_devices(struct reloader *reloader);

/* Fails if a leftover could not be undone. */
int reloader_stop(struct reloader *reloader);
