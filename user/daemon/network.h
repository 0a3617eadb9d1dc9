/* Follows logins and logouts, keeps BPF told of each connection, and renews the limits' lease. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/plan.h"
#include "daemon/survey.h"

struct network {
	struct resource *resources;
	size_t resource_count;
	const struct probe *probe;
	const struct instance *instance;
	sd_event *loop;
	void (*on_stray_export)(void *context); /* an exported volume is on no resource */
	void *context;

	struct wire wire;
	struct survey survey; /* the worker's, while that is busy */
	struct worker worker;
	sd_event_source *timer;
	bool surveying;
	bool is_paused; /* no survey may start */
	bool has_manual_limits;
};

/* Set the fields up to the loop first. It makes the first survey at once, if there is a need. */
int network_start(struct network *network);

/* Loads the programs if a new plan needs them. */
int network_prepare(struct network *network, const struct plan *plan);

/* Once that plan has taken over. The worker must be at rest. */
void network_follow(struct network *network, const struct plan *plan);

/* For a manual limit on an initiator: starts if need be, and gets every interface ready. */
int network_require(struct network *network);

/* Lets every held packet go, and puts the interfaces back. */
int network_stop(struct network *network);
