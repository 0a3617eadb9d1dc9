/* `auto`: finds the exported volumes, and protects their reads from heavy writers. */
#include <errno.h>

#include "base/log.h"
#include "cli/command.h"
#include "config/keys.h"
#include "network/exports.h"

static int add_classes(const struct arguments *arguments, struct config *config)
{
	int err = config_add_class(config, "readers", 0) ?: config_add_class(config, "writers", 0);
	struct class_config *readers = &config->classes[1];

	if (err)
		return err;
	readers->origin = ORIGIN_READERS;
	config->classes[2].origin = ORIGIN_WRITERS;
	return add_goals_from_options(arguments, readers);
}

static int add_resources(const struct arguments *arguments, const struct strings *devices,
			 struct config *config)
{
	int err = 0;

	for (size_t i = 0; !err && i < devices->count; i++)
		err = add_resource_from_options(arguments, config, devices->items[i]);
	if (err)
		return err;
	if (gate_target(config->resources->gate) == TARGET_DISKS)
		return fail(-EINVAL,
			    "the gate %s cannot tell initiators apart; take packets or delay",
			    gate_name(config->resources->gate));
	return 0;
}

static int make_config(const void *arguments, const struct strings *devices, struct config *config)
{
	return add_classes(arguments, config) ?: add_resources(arguments, devices, config);
}

static enum exit_status protect_reads(const struct arguments *arguments, struct instance *instance)
{
	char *device = (char *)arguments->options[OPTION_DEVICE];
	const char *trace_path = arguments->options[OPTION_TRACE];
	struct config_factory factory = { make_config, arguments };
	struct strings devices = { device ? &device : NULL, device != NULL };
	AUTO_CONFIG struct config config;
	struct exports exports;
	int err;

	config_init(&config);
	if (add_classes(arguments, &config))
		return give_up(EXIT_USAGE);
	if (!device) {
		if (require_root("throttling"))
			return give_up(EXIT_FAILED);
		exports_find(&exports);
		exports_list_backing(&exports, &devices);
		exports_free(&exports);
	}
	if (!devices.count) {
		fail(-ENOENT, "LIO, tgt, nvmet and nfsd export no block device here; %s",
		     "to wait for one, name its disk with --device");
		return give_up(EXIT_FAILED);
	}
	err = add_resources(arguments, &devices, &config);
	if (!device)
		strings_free(&devices);
	if (err)
		return give_up(EXIT_USAGE);
	return device ? daemon_run(&config, instance, trace_path)
		      : daemon_run_exports(&config, &factory, instance, trace_path);
}

const struct command auto_command = {
	.name = "auto",
	.usage = "auto --latency GOAL [--device DEV] [OPTION...]",
	.summary = "On a storage server, protect reads from heavy writers, until interrupted",
	.details = "It runs one loop for each volume group or disk that holds an exported volume.",
	.options = WITH(DEVICE) | WITH(LATENCY) | WITH(SYNC_LATENCY) | WITH(GATE) |
		   WITH(CONTROLLER) | WITH(TRACE),
	.run = protect_reads,
};
