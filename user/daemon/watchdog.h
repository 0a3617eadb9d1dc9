/*
 * A child process that puts the settings back when the daemon dies, and opens the gates when it
 * stalls.
 */
#pragma once

#include <systemd/sd-event.h>

#include "api/instance.h"

/* Its argv[0] and its name. Neither has "iopace" in it, so that pkill and killall spare it. */
#define WATCHDOG_NAME "pace-watchdog"

struct watchdog {
	const struct instance *instance;
	pid_t pid; /* 0 while there is none */
	int beat_fd;
	sd_event_source *timer;
};

/* The instance must be taken. Stalls count from the loop's start. */
int watchdog_start(struct watchdog *watchdog, const struct instance *instance, sd_event *loop);

/* Once the daemon has put the settings back itself. */
void watchdog_stop(struct watchdog *watchdog);

/* The child's main(). */
int watchdog_main(const char *instance_name);
