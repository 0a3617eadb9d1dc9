/* Has systemd enable the io controller in its slices, for as long as this process lives. */
#pragma once

#include <systemd/sd-event.h>

#include "workload/cgroups.h"

struct slices {
	sd_event *loop;
	void (*on_refusal)(void *context); /* a slice is no longer left to systemd */
	void *context;
	struct holder **holders;
	size_t count;
};

/* Never waits. Sets `delegates` in each member that is left to systemd from now on. */
void slices_enable_io(struct slices *slices, const struct hierarchy *hierarchy, struct tree *tree);

/* systemd then turns the controller off, wherever no other unit needs it. */
void slices_release(struct slices *slices);
