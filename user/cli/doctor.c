/* `doctor`: what this host supports, and how to get the rest. */
#include "inspect/doctor.h"
#include "cli/command.h"

static enum exit_status doctor(const struct arguments *arguments, struct instance *instance)
{
	AUTO_PAGE struct page page = { .width = terminal_width(stdout) };
	const char *device = arguments->options[OPTION_DEVICE];
	struct storage storage = {};
	size_t faults;

	if (device && storage_find(device, &storage))
		return give_up(EXIT_USAGE);
	faults = doctor_examine(instance, device ? &storage : NULL, &page);
	storage_free(&storage);
	page_end_line(&page);
	page_wrap(&page, 0,
		  faults ? "iopace cannot run like this; mend each FAULT above."
			 : "iopace can run here.");
	page_print(&page, stdout);
	return faults ? EXIT_FAILED : EXIT_DONE;
}

const struct command doctor_command = {
	.name = "doctor",
	.usage = "doctor [--device DEV]",
	.summary = "Show what this host supports, and how to get the rest",
	.details = "It changes nothing, and exits with 1 if the daemon could not run.",
	.options = WITH(DEVICE),
	.run = doctor,
};
