/* `protect`: one workload's goal, with no file. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cli/command.h"
#include "config/guest.h"
#include "config/ini.h"
#include "config/keys.h"
#include "view/forecast.h"

/* The window of `status`, after the time that it takes to find the disks. */
#define DRY_RUN_NS (12 * NSEC_PER_SEC)

static int add_class(const struct arguments *arguments, struct config *config)
{
	const char *who = arguments->operands[0];
	AUTO_FREE char *name = who[0] == '/' ? name_after(who) : guest_abbreviate(who);
	int err = config_add_class(config, name, 0) ? config_add_class(config, "protected", 0) : 0;
	struct class_config *class = &config->classes[config->class_count - 1];

	err = err ? err : class_add_who(class, who);
	if (!err && !arguments->options[OPTION_LATENCY] && !arguments->options[OPTION_SYNC_LATENCY])
		return class_set(class, CLASS_LATENCY, "auto");
	return err ? err : add_goals_from_options(arguments, class);
}

static int make_config(const struct arguments *arguments, struct config *config)
{
	const char *device = arguments->options[OPTION_DEVICE];
	unsigned int line;
	AUTO_FREE char *here = get_current_dir_name();
	AUTO_FREE char *absolute = NULL;
	int err = add_class(arguments, config);

	/* The service starts in another folder. A name without a leading dot may be a volume's. */
	if (device && here && arguments->options[OPTION_SAVE] && device[0] != '/' &&
	    (device[0] == '.' || (strchr(device, '/') && access(device, F_OK) == 0)))
		absolute = must_format("%s/%s", here, device);
	device = absolute ?: device;
	if (!err && !device && config->classes[config->class_count - 1].initiators.count)
		return fail(
			-EINVAL,
			"--device is missing; for an initiator, name the disk that is exported");
	err = err ?: add_resource_from_options(arguments, config, device ?: USED_DISKS);
	return err || strcmp(config->resources->device, USED_DISKS) != 0
		       ? err
		       : config_complete(config, &line);
}

/* The link fails if the name is taken, so a reader finds all of the file or none. */
static int write_new(const char *path, const struct config *config)
{
	AUTO_FREE char *draft = must_format("%s.%d.draft", path, getpid());
	FILE *out = fopen(draft, "wxe");
	int err;

	if (!out)
		return fail_errno("cannot write %s", path);
	config_print(config, out);
	err = fflush(out) || fsync(fileno(out)) || link(draft, path)
		      ? fail_errno("cannot write %s", path)
		      : 0;
	fclose(out);
	unlink(draft);
	return err == -EEXIST
		       ? fail(err, "%s exists already; edit it, or name another with -c", path)
		       : err;
}

static enum exit_status save(const struct arguments *arguments, const struct config *config)
{
	const char *path = arguments->options[OPTION_CONFIG];
	AUTO_FREE char *printable = text_printable(path ?: CONFIG_DEFAULT_PATH);

	if ((!path &&
	     (require_root("saving to " CONFIG_DEFAULT_PATH) || folder_make(CONFIG_FOLDER))) ||
	    write_new(path ?: CONFIG_DEFAULT_PATH, config))
		return give_up(EXIT_FAILED);
	printf("Saved as %s.\n", printable);
	if (path && strcmp(path, CONFIG_DEFAULT_PATH) != 0)
		puts("Give it to \"iopace run -c\", or move it to " CONFIG_DEFAULT_PATH
		     " for the service.");
	puts("To start the service, now and at each boot:\n\n    sudo systemctl enable --now iopace");
	return EXIT_DONE;
}

/* Parts of a status are kept as text. */
static void print_forecast(json_object *status)
{
	AUTO_JSON json_object *whole = json_tokener_parse(json_line(status));
	AUTO_PAGE struct page page = { .width = terminal_width(stdout) };

	forecast_put(whole, &page);
	page_print(&page, stdout);
}

/* Under a name of its own, so that it can run beside the daemon. */
static enum exit_status rehearse(const struct arguments *arguments, struct config *config,
				 const struct instance *real)
{
	struct dry_run dry_run = { DRY_RUN_NS, real, NULL };
	struct instance instance;
	enum exit_status status;

	if (instance_init(&instance, "dry-run"))
		return give_up(EXIT_FAILED);
	status = daemon_run_dry(config, &instance, &dry_run, arguments->options[OPTION_TRACE]);
	instance_free(&instance);
	if (!status && dry_run.status)
		print_forecast(dry_run.status);
	json_object_put(dry_run.status);
	return status;
}

static enum exit_status protect(const struct arguments *arguments, struct instance *instance)
{
	const char *const *options = arguments->options;
	AUTO_CONFIG struct config config;

	config_init(&config);
	if (options[OPTION_SAVE] && (options[OPTION_DRY_RUN] || options[OPTION_TRACE]))
		fail(-EINVAL, "--save starts nothing, so it takes no %s",
		     options[OPTION_TRACE] ? "--trace" : "--dry-run");
	else if (options[OPTION_CONFIG] && !options[OPTION_SAVE])
		fail(-EINVAL,
		     "protect takes no --config without --save; \"iopace run\" reads a file");
	else if (!make_config(arguments, &config))
		return options[OPTION_SAVE] ? save(arguments, &config)
		       : options[OPTION_DRY_RUN]
			       ? rehearse(arguments, &config, instance)
			       : daemon_run(&config, instance, options[OPTION_TRACE]);
	return give_up(EXIT_USAGE);
}

const struct command protect_command = {
	.name = "protect",
	.usage = "protect WHO [--device DEV] [--latency GOAL] [OPTION...]",
	.summary = "Hold one workload's latency goal, until interrupted",
	.details =
		"WHO is a cgroup (/db), a systemd unit (mariadb.service), container:NAME,\n"
		"pod:NAMESPACE/NAME or machine:NAME. On a storage server it is an initiator: an\n"
		"address, a prefix or an iSCSI name.\n"
		"Without --device, it follows the workload to its disks. Without\n"
		"a goal, it holds I/O and commits to 2.2 times their uncontended p99.",
	.operands = { "WHO" },
	.options = WITH(DEVICE) | WITH(LATENCY) | WITH(SYNC_LATENCY) | WITH(GATE) |
		   WITH(CONTROLLER) | WITH(TRACE) | WITH(DRY_RUN) | WITH(SAVE) | WITH(CONFIG),
	.run = protect,
};
