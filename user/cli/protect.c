/* `protect`: one goal on one resource, with no file. */
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "config/keys.h"

/* The last part of a path, as in "db" for /db/. */
static char *last_part(const char *path)
{
	size_t end = strlen(path), start;

	while (end && path[end - 1] == '/')
		end--;
	for (start = end; start && path[start - 1] != '/';)
		start--;
	return end ? must_format("%.*s", (int)(end - start), path + start) : must_strdup("root");
}

static int add_resource(const struct arguments *arguments, struct config *config)
{
	const char *device = arguments->options[OPTION_DEVICE],
		   *gate = arguments->options[OPTION_GATE];
	AUTO_FREE char *name = last_part(device);
	int err = config_add_resource(config, name, 0) ? config_add_resource(config, "storage", 0)
						       : 0;

	err = err ? err : resource_set(config->resources, RESOURCE_DEVICE, device);
	return err || !gate ? err : resource_set(config->resources, RESOURCE_GATE, gate);
}

static int add_class(const struct arguments *arguments, struct config *config)
{
	const char *who = arguments->operand;
	AUTO_FREE char *name = last_part(who);
	int err = config_add_class(config, name, 0) ? config_add_class(config, "protected", 0) : 0;
	struct class_config *class = &config->classes[config->class_count - 1];

	if (!err && (who[0] == '/' ? class_add_cgroup(class, who) : class_add_unit(class, who)))
		return who[0] == '/' ? -EINVAL
				     : fail(-EINVAL, "\"%.64s\" is neither a cgroup like /db %s",
					    who, "nor a unit like postgresql.service");
	err = err ? err : class_set(class, CLASS_LATENCY, arguments->options[OPTION_LATENCY]);
	return err ? fail_within(err, "--latency") : 0;
}

static enum exit_status protect(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config;

	config_init(&config);
	if (add_class(arguments, &config) || add_resource(arguments, &config))
		return give_up(EXIT_USAGE);
	return daemon_run(&config, instance, arguments->options[OPTION_TRACE]);
}

const struct command protect_command = {
	.name = "protect",
	.usage = "protect WHO --device DEV --latency GOAL [--gate GATE] [--trace FILE]",
	.summary = "Hold one workload's latency goal, until interrupted",
	.details = "WHO is a cgroup (/db) or a systemd unit (postgresql.service).",
	.operand = "WHO",
	.options = WITH(DEVICE) | WITH(LATENCY) | WITH(GATE) | WITH(TRACE),
	.required = WITH(DEVICE) | WITH(LATENCY),
	.run = protect,
};
