/* `status`: asks the running daemon what is happening, and why. */
#include "view/status.h"
#include "api/socket.h"
#include "cli/command.h"

static void print_for_people(json_object *status)
{
	AUTO_PAGE struct page page = { .width = terminal_width(stdout) };

	status_put(status, NULL, &page);
	page_end_line(&page);
	page_wrap(&page, 0, "The tables cover the last 10 s.");
	page_print(&page, stdout);
}

static enum exit_status status(const struct arguments *arguments, struct instance *instance)
{
	AUTO_JSON json_object *reply = NULL;
	AUTO_JSON json_object *request = socket_request("status");

	if (ask_daemon(instance, request, &reply))
		return give_up(EXIT_FAILED);

	if (arguments->options[OPTION_JSON])
		puts(json_line(reply));
	else
		print_for_people(reply);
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
