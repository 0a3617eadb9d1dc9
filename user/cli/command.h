/* What every command has, and the options that they share. */
#pragma once

#include "base/json.h"
#include "daemon/daemon.h"

enum option_id {
	OPTION_DEVICE,
	OPTION_LATENCY,
	OPTION_SYNC_LATENCY,
	OPTION_GATE,
	OPTION_CONTROLLER,
	OPTION_CONFIG,
	OPTION_TRACE,
	OPTION_CLASS,
	OPTION_SEED,
	OPTION_ACCURACY,
	OPTION_SIZE,
	OPTION_OUTPUT,
	OPTION_RESOURCE,
	OPTION_DRY_RUN,
	OPTION_SAVE,
	OPTION_SINCE,
	OPTION_FOLDER,
	OPTION_JSON,
	OPTION_WAIT,
	OPTION_WATCH,
	OPTION_INSTANCE,
	OPTION_HELP,
	OPTION_VERSION,
	OPTIONS,
};

#define WITH(option) (1U << OPTION_##option)

#define MAX_OPERANDS 2

struct arguments {
	const struct command *command; /* NULL if none was given */
	const char *operands[MAX_OPERANDS];
	const char *options[OPTIONS]; /* NULL if absent, and empty for a flag */
	char **program;		      /* what a command that runs one is to run; ends with NULL */
};

struct command {
	const char *name;
	const char *usage;
	const char *summary;
	const char *details;		    /* NULL for none */
	const char *operands[MAX_OPERANDS]; /* the names of those that it takes */
	unsigned int options;
	unsigned int required;
	bool runs_program; /* the words after its options are one */
	enum exit_status (*run)(const struct arguments *arguments, struct instance *instance);
};

extern const struct command protect_command, auto_command, limit_command, run_command,
	check_command, status_command, reload_command, reset_command, exec_command,
	calibrate_command, sim_command, report_command, top_command, doctor_command,
	history_command;

int arguments_parse(int argc, char **argv, struct arguments *arguments);

/* For the program as a whole if command is NULL. */
void print_help(const struct command *command);

/* Logs the recorded failure, and returns the status. */
enum exit_status give_up(enum exit_status status);

/* Adds a resource with the gate and the controller of the options. */
int add_resource_from_options(const struct arguments *arguments, struct config *config,
			      const char *device);

/* Gives the class the goals of --latency and --sync-latency, of which there must be one. */
int add_goals_from_options(const struct arguments *arguments, struct class_config *class);

/* The last part of a path, as in "db" for /db/. The caller frees it. */
char *name_after(const char *path);

/* Sends a request to the instance's daemon, and says what to do if there is none. */
int ask_daemon(const struct instance *instance, json_object *request, json_object **reply);

/* Sleeps for a moment, and returns false if it is told to end. It leaves those signals blocked. */
bool pause_unless_ended(void);

/* Loads the file of -c, or the default one. */
int load_config(const struct arguments *arguments, struct config *config);
