/* `reset`: undoes whatever a dead daemon left. */
#include "base/log.h"
#include "cli/command.h"

static enum exit_status reset(const struct arguments *arguments, struct instance *instance)
{
	int restored = require_root("reset") ?: instance_take(instance);

	(void)arguments;
	if (restored < 0)
		return give_up(EXIT_FAILED);
	if (restored)
		log_line("put back %d settings", restored);
	else
		log_line("no setting was left to put back");
	return EXIT_DONE;
}

const struct command reset_command = {
	.name = "reset",
	.usage = "reset",
	.summary = "Put back every setting that a dead daemon left changed",
	.run = reset,
};
