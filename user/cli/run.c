/* `run`: the daemon, from a file. */
#include "cli/command.h"

static enum exit_status run(const struct arguments *arguments, struct instance *instance)
{
	AUTO_CONFIG struct config config = {};

	if (load_config(arguments, &config))
		return give_up(EXIT_USAGE);
	return daemon_run_file(&config, arguments->options[OPTION_CONFIG] ?: CONFIG_DEFAULT_PATH,
			       instance, arguments->options[OPTION_TRACE]);
}

const struct command run_command = {
	.name = "run",
	.usage = "run [-c FILE] [--trace FILE]",
	.summary = "Hold the goals and limits of a configuration file, until interrupted",
	.options = WITH(CONFIG) | WITH(TRACE),
	.run = run,
};
