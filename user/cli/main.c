/* Parses the command line and runs the command. */
#include <string.h>

#include "base/log.h"
#include "cli/command.h"
#include "daemon/watchdog.h"

static enum exit_status dispatch(const struct arguments *arguments)
{
	enum exit_status status;
	struct instance instance;

	if (arguments->options[OPTION_HELP]) {
		print_help(arguments->command);
		return EXIT_DONE;
	}
	if (arguments->options[OPTION_VERSION]) {
		puts("iopace " IOPACE_VERSION);
		return EXIT_DONE;
	}
	if (instance_init(&instance, arguments->options[OPTION_INSTANCE]))
		return give_up(EXIT_USAGE);
	status = arguments->command->run(arguments, &instance);
	instance_free(&instance);
	return status;
}

static enum exit_status run(int argc, char **argv)
{
	struct arguments arguments;
	enum exit_status status;

	if (arguments_parse(argc, argv, &arguments))
		return give_up(EXIT_USAGE);
	status = dispatch(&arguments);
	if (fflush(stdout) || ferror(stdout)) {
		fail_errno("cannot write the output");
		return give_up(EXIT_FAILED);
	}
	return status;
}

int main(int argc, char **argv)
{
	if (argc && strcmp(argv[0], WATCHDOG_NAME) == 0)
		return watchdog_main(argv[1]);
	return (int)run(argc, argv);
}
