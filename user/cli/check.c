/* `check`: validates a file and prints it normalised. */
#include <errno.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "config/bands.h"
#include "config/cluster.h"
#include "config/ini.h"
#include "daemon/cgroup_watch.h"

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
	for (size_t key = 0; key < CLUSTER_KEYS; key++) {
		const char *path = config->cluster.values[key];

		if (path && cluster_key_is_file(key) && access(path, F_OK) && errno == ENOENT)
			log_line("warning: [cluster] %s: there is no such file",
				 cluster_key_name(key));
	}
	for (size_t key = KUBERNETES_TOKEN_FILE; key <= KUBERNETES_CA_FILE; key++) {
		const char *path = config->kubernetes.values[key];

		if (path && access(path, F_OK) && errno == ENOENT)
			log_line("warning: [kubernetes] %s: there is no such file",
				 kubernetes_key_name(key));
	}
	if (hierarchy_find(&hierarchy)) {
		log_line("warning: %s", failure());
		return;
	}
	warn_of_absent_classes(&hierarchy, config);
	free(hierarchy.root);
}

static void warn_if_unserved(const struct config *config, size_t id, const struct scope *scope,
			     const struct band_config *const *first_bands)
{
	for (size_t i = 0; i < scope->count; i++) {
		const struct band_config *band = first_bands[scope->resources[i]];

		if (!band || band_serves(band, id))
			continue;
		log_line("warning: [class %s] has a goal, but %s of [resource %s]",
			 config->classes[id].name, "no min and no share of the first band",
			 config->resources[scope->resources[i]].name);
		return;
	}
}

static void warn_of_goals_without_shares(const struct config *config,
					 const struct references *references)
{
	AUTO_FREE const struct band_config **first_bands =
		must_calloc(config->resource_count, sizeof(void *));

	/* One resource for each band that comes first somewhere; they stand for all. */
	AUTO_FREE size_t *samples = must_calloc(config->band_count, sizeof(*samples));
	struct scope everywhere = { .resources = samples };

	for (size_t i = 0; i < config->band_count; i++) {
		const struct scope *scope = &references->of_band[i];
		bool is_first = false;

		for (size_t j = scope_size(scope, config); j--;) {
			if (first_bands[scope_at(scope, j)])
				continue;
			first_bands[scope_at(scope, j)] = &config->bands[i];
			samples[everywhere.count] = scope_at(scope, j);
			is_first = true;
		}
		everywhere.count += is_first;
	}
	for (size_t id = 0; id < config->class_count; id++) {
		const struct scope *scope = &references->of_class[id];

		if (config->classes[id].goal_count && config->classes[id].min.per_second == 0)
			warn_if_unserved(config, id, scope->count ? scope : &everywhere,
					 first_bands);
	}
}

static enum exit_status check(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config = {};
	AUTO_REFERENCES struct references references = {};
	unsigned int line;

	(void)instance;
	if (load_config(arguments, &config) || references_resolve(&config, &references, &line))
		return give_up(EXIT_USAGE);
	warn_of_absences(&config);
	warn_of_goals_without_shares(&config, &references);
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
