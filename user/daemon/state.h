/* The parts of a running daemon, for the files that make it up. */
#pragma once

#include "api/socket.h"
#include "base/privileges.h"
#include "cluster/transport.h"
#include "daemon/baselines.h"
#include "daemon/cgroup_watch.h"
#include "daemon/disk_finder.h"
#include "daemon/dry_run.h"
#include "daemon/episodes.h"
#include "daemon/factory.h"
#include "daemon/guest_watch.h"
#include "daemon/hotplug.h"
#include "daemon/overrides.h"
#include "daemon/timers.h"
#include "daemon/watchdog.h"
#include "telemetry/metrics.h"
#include "telemetry/trace.h"

struct daemon {
	const char *config_path; /* NULL if the configuration came from the command line */
	const struct config_factory *factory; /* NULL unless it takes in what is exported later */
	struct dry_run *dry_run;	      /* NULL unless it is one */
	struct instance *instance;
	struct hierarchy hierarchy;
	struct plan plan; /* its configuration is malloc'd */
	struct overrides overrides;
	sd_event *loop;
	struct probe probe;
	struct timers timers;
	struct cgroup_watch cgroup_watch;
	struct guest_watch guest_watch;
	struct network network;
	struct transport *transport; /* NULL until a configuration has a cluster */
	struct hotplug hotplug;
	struct disk_finder disk_finder;
	struct baselines baselines;
	struct reloader *reloader; /* NULL until it serves */
	struct server server;
	struct trace trace;
	struct metrics metrics;
	struct episodes episodes;
	struct watchdog watchdog;
};

/* Points the timers, the cgroup watch and the network at a plan that has just taken over. */
void daemon_follow_plan(struct daemon *daemon, bool is_reload);

/* The parts of that which the first plan needs too. */
void daemon_point_cgroup_watch(struct daemon *daemon);
void daemon_follow_cluster(struct daemon *daemon);
void daemon_keep_spares(const struct plan *plan);

/* NULL unless the configuration has a cluster. */
struct transport *daemon_transport(const struct daemon *daemon);
