/* The parts of a running daemon, for the files that make it up. */
#pragma once

#include "daemon/daemon.h"
#include "daemon/follow.h"
#include "daemon/hotplug.h"
#include "daemon/metrics.h"
#include "daemon/order.h"
#include "daemon/reload.h"
#include "daemon/socket.h"
#include "daemon/tickers.h"
#include "daemon/trace.h"
#include "daemon/watchdog.h"

struct daemon {
	const char *config_path;     /* NULL if the configuration came from the command line */
	const struct recipe *recipe; /* NULL unless it takes in what is exported later */
	struct instance *instance;
	struct hierarchy hierarchy;
	struct plan plan; /* its configuration is malloc'd */
	struct orders orders;
	sd_event *loop;
	struct probe probe;
	struct tickers tickers;
	struct follower follower;
	struct network network;
	struct link *link; /* NULL until a configuration has a cluster */
	struct hotplug hotplug;
	struct reloader reloader;
	struct server server;
	struct trace trace;
	struct metrics metrics;
	struct watchdog watchdog;
};

/* Points the tickers, the follower and the network at a plan that has just taken over. */
void daemon_follow_plan(struct daemon *daemon);
