/* `auto`: finds the exported volumes, and protects their reads from heavy writers. */
#include <errno.h>

#include "base/log.h"
#include "cli/command.h"

static enum exit_status protect_reads(const struct arguments *arguments, struct instance *instance)
{
	(void)arguments, (void)instance;
	fail(-ENOTSUP, "auto needs the gate packets, which is not built yet");
	return give_up(EXIT_FAILED);
}

const struct command auto_command = {
	.name = "auto",
	.usage = "auto --latency GOAL [--device DEV] [OPTION...]",
	.summary = "On a storage server, protect reads from heavy writers, until interrupted",
	.details = "It runs one loop for each volume group or disk that holds an exported volume.",
	.options = WITH(DEVICE) | WITH(LATENCY) | WITH(GATE) | WITH(CONTROLLER) | WITH(TRACE),
	.required = WITH(LATENCY),
	.run = protect_reads,
};
