/* `check`: validates a file and prints it normalised. */
#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "config/bands.h"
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

static bool has_bands(const struct config *config, const struct resource_config *resource)
{
	for (size_t i = 0; i < config->band_count; i++) {
		if (band_applies(&config->bands[i], resource))
			return true;
	}
	return false;
}

/* Once for each class. */
static void warn_of_goals_without_shares(const struct config *config)
{
	AUTO_FREE bool *warned = must_calloc(config->class_count, sizeof(bool));

	for (size_t i = 0; i < config->resource_count; i++) {
		const struct resource_config *resource = &config->resources[i];
		size_t count = has_bands(config, resource) ? config->class_count : 0;

		for (size_t id = 0; id < count; id++) {
			const struct class_config *class = &config->classes[id];

			if (warned[id] || !class->goal_count || !class_applies(class, resource) ||
			    class_entry(config, resource, id).per_second == 0)
				continue;
			log_line("warning: [class %s] has a goal, but %s of [resource %s]",
				 class->name, "no min and no share of the first band",
				 resource->name);
			warned[id] = true;
		}
	}
}

static enum exit_status check(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config = {};

	(void)instance;
	if (load_config(arguments, &config))
		return give_up(EXIT_USAGE);
	warn_of_absences(&config);
	warn_of_goals_without_shares(&config);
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
