/* Follows logins and logouts, keeps BPF told of each connection, and renews the limits' lease. */
#pragma once

#include <systemd/sd-event.h>

#include "daemon/plan.h"
#include "daemon/scan.h"

struct network {
	struct resource_list resources;
	const struct probe *probe;
	const struct instance *instance;
	sd_event *loop;
	void (*on_stray_export)(void *context); /* an exported volume is on no resource */
	void *context;

	struct net_probe net_probe;
	struct scan scan; /* the worker's, while that is busy */
	struct worker worker;
	sd_event_source *timer;
	bool is_scanning;
	bool is_paused; /* no scan may start */
	bool has_override_limits;
};

/* Set the fields up to the loop first. It makes the first scan at once, if there is a need. */
int network_start(struct network *network);

/* Loads the programs if a new plan needs them. */
int network_prepare(struct network *network, const struct plan *plan);

/* Once that plan has taken over. The worker must be at rest. */
void network_follow(struct network *network, const struct plan *plan);

/* For a manual limit on an initiator: starts if need be, and gets every interface ready. */
int network_require(struct network *network);

/* Lets every held packet go, and puts the interfaces back. */
int network_stop(struct network *network);
