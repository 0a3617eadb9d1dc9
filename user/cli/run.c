/* `run`: the daemon, from a file. */
#include "base/log.h"
#include "cli/command.h"

static bool await_turn(const struct instance *instance)
{
	if (instance_is_running(instance))
		log_line("\"%s\" is running; waiting for it to end",
			 instance_command(instance->name));
	while (instance_is_running(instance)) {
		if (!pause_unless_ended())
			return false;
	}
	return true;
}

static enum exit_status run(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config = {};

	if (load_config(arguments, &config))
		return give_up(EXIT_USAGE);
	if (arguments->options[OPTION_WAIT] && !await_turn(instance))
		return EXIT_DONE;
	return daemon_run_file(&config, arguments->options[OPTION_CONFIG] ?: CONFIG_DEFAULT_PATH,
			       instance, arguments->options[OPTION_TRACE]);
}

const struct command run_command = {
	.name = "run",
	.usage = "run [-c FILE] [--trace FILE] [--wait]",
	.summary = "Hold the goals and limits of a configuration file, until interrupted",
	.options = WITH(CONFIG) | WITH(TRACE) | WITH(WAIT),
	.run = run,
};
