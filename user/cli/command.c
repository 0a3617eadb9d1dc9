#include "cli/command.h"

#include <errno.h>
#include <getopt.h>
#include <string.h>

#include "base/log.h"
#include "base/text.h"

#define EVERYWHERE (WITH(INSTANCE) | WITH(HELP) | WITH(VERSION))

/* getopt's own results are characters. */
#define FIRST_LONG_OPTION 256

static const struct command *const commands[] = {
	&protect_command, &auto_command,    &run_command,	&check_command, &status_command,
	&top_command,	  &history_command, &doctor_command,	&limit_command, &reload_command,
	&exec_command,	  &reset_command,   &calibrate_command, &sim_command,	&report_command,
};

static const struct {
	const char *name;
	char letter;
	const char *value; /* NULL for a flag */
	const char *help;
} options[OPTIONS] = {
	[OPTION_DEVICE] = { "--device", 0, "DEV",
			    "a block device, volume group, folder, file, LABEL= or UUID=" },
	[OPTION_LATENCY] = { "--latency", 0, "GOAL", "as in p99=5ms or mean=15ms, or auto" },
	[OPTION_SYNC_LATENCY] = { "--sync-latency", 0, "GOAL",
				  "the same for commits: fsync, fdatasync and their like" },
	[OPTION_GATE] = { "--gate", 0, "GATE",
			  "auto (the default), depth, pace, cap, packets, delay or observe" },
	[OPTION_CONTROLLER] = { "--controller", 0, "NAME",
				"adaptive (the default), integral, pid or autogain" },
	[OPTION_CONFIG] = { "--config", 'c', "FILE", "the default is " CONFIG_DEFAULT_PATH },
	[OPTION_TRACE] = { "--trace", 0, "FILE", "write a CSV row for each class and period" },
	[OPTION_CLASS] = { "--class", 0, "NAME", "a class of the configuration" },
	[OPTION_SEED] = { "--seed", 0, "N", "in place of the scenario's seed" },
	[OPTION_ACCURACY] = { "--accuracy", 0, "PERCENT", "of each mean; the default is 5%" },
	[OPTION_SIZE] = { "--size", 0, "SIZE", "of each read; the default is 4KiB" },
	[OPTION_OUTPUT] = { "--output", 'o', "FILE",
			    "an .svg or a .png; the default is an .svg beside the trace" },
	[OPTION_RESOURCE] = { "--resource", 0, "NAME",
			      "the one to plot; the default is the busiest" },
	[OPTION_DRY_RUN] = { "--dry-run", 0, NULL, "watch for 12 s, and say what it would do" },
	[OPTION_SAVE] = { "--save", 0, NULL, "write the same as a configuration file, and end" },
	[OPTION_SINCE] = { "--since", 0, "TIME", "as in yesterday, 90min, 03:00 or 2026-12-25" },
	[OPTION_FOLDER] = { "--folder", 0, "DIR", "a copy of a host's /var/lib/iopace" },
	[OPTION_JSON] = { "--json", 0, NULL, "print JSON, for scripts" },
	[OPTION_WAIT] = { "--wait", 0, NULL, "if a daemon is running, start once it has ended" },
	[OPTION_WATCH] = { "--watch", 0, NULL, "stay, and do so whenever a daemon dies" },
	[OPTION_INSTANCE] = { "--instance", 0, "NAME", "keep this daemon apart from others" },
	[OPTION_HELP] = { "--help", 'h', NULL, "show this help" },
	[OPTION_VERSION] = { "--version", 'V', NULL, "show the version" },
};

static const char *command_name(size_t index)
{
	return index < ARRAY_SIZE(commands) ? commands[index]->name : NULL;
}

static const char *option_name(size_t id)
{
	return id < OPTIONS ? options[id].name : NULL;
}

static int take_word(struct arguments *arguments, const char *word)
{
	const struct command *command = arguments->command;
	int index;

	for (size_t i = 0; command && i < MAX_OPERANDS; i++) {
		if (command->operands[i] && !arguments->operands[i]) {
			arguments->operands[i] = word;
			return 0;
		}
	}
	if (command)
		return fail(-EINVAL, "unexpected argument \"%.64s\"; usage: iopace %s", word,
			    command->usage);
	index = text_choose(word, command_name, "command", "");
	if (index >= 0)
		arguments->command = commands[index];
	return index < 0 ? index : 0;
}

static size_t option_of(int code)
{
	for (size_t id = 0; id < OPTIONS; id++) {
		if (code && (code == options[id].letter || code == FIRST_LONG_OPTION + (int)id))
			return id;
	}
	return OPTIONS;
}

static int refuse_option(int code, const char *word)
{
	size_t id = option_of(optopt);
	char name[64];

	if (id < OPTIONS)
		return fail(-EINVAL, "%s %s", options[id].name,
			    code == ':' ? "needs a value" : "takes no value");
	if (optopt)
		return fail(-EINVAL, "unknown option \"-%c\"; see iopace --help", optopt);
	text_set(name, sizeof(name), "%.*s", (int)strcspn(word, "="), word);
	if (text_choose(name, option_name, "option", "") >= 0)
		return fail(-EINVAL, "unknown option \"%s\"; write it in lower case", name);
	return -EINVAL;
}

static int take_option(struct arguments *arguments, size_t id)
{
	if (arguments->options[id] && options[id].value)
		return fail(-EINVAL, "%s is given twice; keep one", options[id].name);
	if (options[id].value && (!*optarg || strncmp(optarg, "--", 2) == 0))
		return fail(-EINVAL, "%s needs a value", options[id].name);
	arguments->options[id] = options[id].value ? optarg : "";
	return 0;
}

static int check_complete(const struct arguments *arguments)
{
	const struct command *command = arguments->command;

	if (!command)
		return fail(-EINVAL, "no command given; see iopace --help");
	for (size_t i = 0; i < MAX_OPERANDS; i++) {
		if (command->operands[i] && !arguments->operands[i])
			return fail(-EINVAL, "%s is missing; usage: iopace %s",
				    command->operands[i], command->usage);
	}
	if (command->runs_program && !(arguments->program && arguments->program[0]))
		return fail(-EINVAL, "CMD is missing; usage: iopace %s", command->usage);
	for (size_t id = 0; id < OPTIONS; id++) {
		if (arguments->options[id] && !((command->options | EVERYWHERE) & (1U << id)))
			return fail(-EINVAL, "%s takes no %s; usage: iopace %s", command->name,
				    options[id].name, command->usage);
		if (!arguments->options[id] && (command->required & (1U << id)))
			return fail(-EINVAL, "%s is missing; usage: iopace %s", options[id].name,
				    command->usage);
	}
	return 0;
}

static bool awaits_program(const struct arguments *arguments)
{
	return arguments->command && arguments->command->runs_program;
}

int arguments_parse(int argc, char **argv, struct arguments *arguments)
{
	struct option table[OPTIONS + 1] = {};
	int code, err = 0;

	*arguments = (struct arguments){};
	for (size_t id = 0; id < OPTIONS; id++)
		table[id] =
			(struct option){ options[id].name + strlen("--"), options[id].value != NULL,
					 NULL, FIRST_LONG_OPTION + (int)id };

	/*
	 * The leading "-" gives other words in their order, as code 1; the ":" keeps getopt quiet.
	 */
	while (!err && (code = getopt_long(argc, argv, "-:c:o:hV", table, NULL)) != -1) {
		if (code == 1 && awaits_program(arguments)) {
			optind--;
			break;
		}
		if (code == 1)
			err = take_word(arguments, optarg);
		else if (option_of(code) < OPTIONS)
			err = take_option(arguments, option_of(code));
		else
			err = refuse_option(code, argv[optind - 1]);
	}
	while (!err && optind < argc && !awaits_program(arguments))
		err = take_word(arguments, argv[optind++]);
	arguments->program = argv + optind;
	if (err || arguments->options[OPTION_HELP] || arguments->options[OPTION_VERSION])
		return err;
	return check_complete(arguments);
}

static void print_options(unsigned int wanted)
{
	puts("\nOptions:");
	for (size_t id = 0; id < OPTIONS; id++) {
		char left[32] = "";

		if (options[id].letter)
			text_set(left, sizeof(left), "-%c, ", options[id].letter);
		text_append(left, sizeof(left), "%s %s", options[id].name,
			    options[id].value ? options[id].value : "");
		if (wanted & (1U << id))
			printf("  %-19s %s\n", left, options[id].help);
	}
}

void print_help(const struct command *command)
{
	if (command) {
		printf("Usage: iopace %s\n\n%s.\n", command->usage, command->summary);
		if (command->details)
			printf("\n%s\n", command->details);
		print_options(command->options | WITH(INSTANCE) | WITH(HELP));
		return;
	}
	puts("Usage: iopace [--instance NAME] COMMAND [OPTION...]\n\n"
	     "Holds a workload's storage latency goal by slowing its noisy neighbours:\n\n"
	     "  iopace protect /db --device /dev/sda --latency p99=5ms\n\n"
	     "Commands:");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %-9s %s\n", commands[i]->name, commands[i]->summary);
	print_options(EVERYWHERE | WITH(TRACE));
	puts("\n\"iopace COMMAND --help\" shows a command's own options.\n"
	     "Exit status: 0 done, 1 failed, 2 wrong usage or configuration.");
}
