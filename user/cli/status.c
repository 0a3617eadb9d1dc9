/* `status`: asks the running daemon what is happening, and why. */
#include <errno.h>

#include "base/log.h"
#include "cli/command.h"
#include "daemon/socket.h"
#include "view/status.h"

static enum exit_status status(const struct arguments *arguments, struct instance *instance)
{
	AUTO_JSON json_object *reply = NULL;
	int err = socket_ask(instance->socket_path, "status", &reply);

	if (err == -ECONNREFUSED && access(instance->socket_path, F_OK) == 0)
		fail(err, "the daemon is not running, and did not stop cleanly; run \"%s reset\"",
		     instance_command(instance->name));
	else if (err == -ECONNREFUSED)
		fail(err, "no daemon is running; start one with \"%s protect\" or \"run\"",
		     instance_command(instance->name));
	if (err)
		return give_up(EXIT_FAILED);

	if (arguments->options[OPTION_JSON])
		puts(json_line(reply));
	else
		status_print(reply, stdout);
	return EXIT_DONE;
}

const struct command status_command = {
	.name = "status",
	.usage = "status [--json]",
	.summary = "Show what the running daemon sees and does, and why",
	.details = "It exits with 0 once the daemon is attached.",
	.options = WITH(JSON),
	.run = status,
};
