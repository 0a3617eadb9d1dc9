/* The daemon: attaches to the host, runs every resource's loop, and puts the host back. */
#pragma once

#include "config/config.h"
#include "daemon/instance.h"

enum exit_status {
	EXIT_DONE,
	EXIT_FAILED,
	EXIT_USAGE,
};

/*
 * Runs until a signal ends it, and keeps manual limits in the configuration. Logs the cause of a
 * failure. trace_path may be NULL.
 */
enum exit_status daemon_run(struct config *config, struct instance *instance,
			    const char *trace_path);

/* Fails unless the process is root. */
int require_root(const char *purpose);
