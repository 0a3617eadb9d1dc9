/* Replaces the daemon's plan while it runs: for a reload, and when a disk comes or goes. */
#pragma once

#include "daemon/state.h"

/* Sets daemon->reloader. It looks at the devices once, for a change since they were found. */
int reloader_start(struct daemon *daemon);

/* From the file or the factory. The clients of the control socket that wait get the outcome. */
void reloader_renew_config(struct reloader *reloader);

/* From a copy of the present one, after what the daemon adds to that has changed. */
void reloader_refill_config(struct reloader *reloader);

void reloader_find_devices(struct reloader *reloader);

/* Takes NULL too. Fails if a leftover could not be undone. */
int reloader_stop(struct reloader *reloader);
