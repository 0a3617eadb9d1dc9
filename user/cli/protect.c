/* `protect`: one goal on one resource, with no file. */
#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "config/guest.h"
#include "config/keys.h"

static int add_class(const struct arguments *arguments, struct config *config)
{
	const char *who = arguments->operands[0];
	AUTO_FREE char *name = who[0] == '/' ? name_after(who) : guest_abbreviate(who);
	int err = config_add_class(config, name, 0) ? config_add_class(config, "protected", 0) : 0;
	struct class_config *class = &config->classes[config->class_count - 1];

	err = err ? err : class_add_who(class, who);
	return err ? err : add_goals_from_options(arguments, class);
}

static enum exit_status protect(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config;

	config_init(&config);
	if (add_class(arguments, &config) ||
	    add_resource_from_options(arguments, &config, arguments->options[OPTION_DEVICE]))
		return give_up(EXIT_USAGE);
	return daemon_run(&config, instance, arguments->options[OPTION_TRACE]);
}

const struct command protect_command = {
	.name = "protect",
	.usage = "protect WHO --device DEV --latency GOAL [OPTION...]",
	.summary = "Hold one workload's latency goal, until interrupted",
	.details =
		"WHO is a cgroup (/db), a systemd unit (mariadb.service), container:ID, pod:UID\n"
		"or machine:NAME. On a storage server it is an initiator: an address, a prefix or\n"
		"an iSCSI name. --sync-latency may stand beside --latency, or in its place.",
	.operands = { "WHO" },
	.options = WITH(DEVICE) | WITH(LATENCY) | WITH(SYNC_LATENCY) | WITH(GATE) |
		   WITH(CONTROLLER) | WITH(TRACE),
	.required = WITH(DEVICE),
	.run = protect,
};
