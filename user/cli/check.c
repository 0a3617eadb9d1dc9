/* `check`: validates a file and prints it normalised. */
#include "base/log.h"
#include "cli/command.h"
#include "config/ini.h"
#include "daemon/follow.h"

/* The file may be meant for another host, so what this one lacks is only a warning. */
static void warn_of_absences(const struct config *config)
{
	struct hierarchy hierarchy;

	for (size_t i = 0; i < config->resource_count; i++) {
		struct storage storage;

		if (storage_find(config->resources[i].device, &storage))
			log_line("warning: [resource %s]: %s", config->resources[i].name,
				 failure());
		storage_free(&storage);
	}
	if (hierarchy_find(&hierarchy)) {
		log_line("warning: %s", failure());
		return;
	}
	warn_of_absent_classes(&hierarchy, config);
	free(hierarchy.root);
}

static enum exit_status check(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config = {};

	(void)instance;
	if (load_config(arguments, &config))
		return give_up(EXIT_USAGE);
	warn_of_absences(&config);
	config_print(&config, stdout);
	return EXIT_DONE;
}

const struct command check_command = {
	.name = "check",
	.usage = "check [-c FILE]",
	.summary = "Validate a configuration file, and print it normalised",
	.details = "It needs no root. A device or cgroup that this host lacks is a warning.",
	.options = WITH(CONFIG),
	.run = check,
};
