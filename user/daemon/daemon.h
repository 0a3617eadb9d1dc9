/* The daemon: attaches to the host, runs every resource's loop, and puts the host back. */
#pragma once

#include "api/instance.h"
#include "base/privileges.h"
#include "config/config.h"
#include "daemon/dry_run.h"
#include "daemon/factory.h"

enum exit_status {
	EXIT_DONE,
	EXIT_FAILED,
	EXIT_USAGE,
};

/*
 * Takes the configuration over, and runs until a signal ends it. Logs the cause of a failure.
 * trace_path may be NULL.
 */
enum exit_status daemon_run(struct config *config, struct instance *instance,
			    const char *trace_path);

/* As that, for a configuration that came from a file, which a reload reads again. */
enum exit_status daemon_run_file(struct config *config, const char *config_path,
				 struct instance *instance, const char *trace_path);

/* As daemon_run(), and makes the configuration anew when further storage is exported. */
enum exit_status daemon_run_exports(struct config *config, const struct config_factory *factory,
				    struct instance *instance, const char *trace_path);

/* As daemon_run(), but it only observes, and ends by itself. */
enum exit_status daemon_run_dry(struct config *config, struct instance *instance,
				struct dry_run *dry_run, const char *trace_path);
