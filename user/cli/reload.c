/* `reload`: has the running daemon apply its file again. */
#include "api/socket.h"
#include "cli/command.h"

static enum exit_status reload(const struct arguments *arguments, struct instance *instance)
{
	AUTO_JSON json_object *request = socket_request("reload");
	AUTO_JSON json_object *reply = NULL;

	(void)arguments;
	if (ask_daemon(instance, request, &reply))
		return give_up(json_number(reply, "bad_input") > 0 ? EXIT_USAGE : EXIT_FAILED);
	return EXIT_DONE;
}

const struct command reload_command = {
	.name = "reload",
	.usage = "reload",
	.summary = "Have the running daemon apply its file again",
	.details = "If the file is refused, the daemon goes on with the configuration that it has.",
	.run = reload,
};
