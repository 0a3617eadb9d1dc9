/* What several commands do alike. */
#include <errno.h>
#include <signal.h>
#include <string.h>

#include "api/socket.h"
#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "config/ini.h"
#include "config/keys.h"

enum exit_status give_up(enum exit_status status)
{
	log_line("%s", failure());
	return status;
}

/* The first process of a container does not die of a signal that it has no handler for. */
bool pause_unless_ended(void)
{
	static const struct timespec moment = { .tv_nsec = 250 * NSEC_PER_MSEC };
	sigset_t endings;

	sigemptyset(&endings);
	sigaddset(&endings, SIGINT);
	sigaddset(&endings, SIGTERM);
	sigprocmask(SIG_BLOCK, &endings, NULL);
	return sigtimedwait(&endings, NULL, &moment) < 0;
}

int load_config(const struct arguments *arguments, struct config *config)
{
	const char *path = arguments->options[OPTION_CONFIG];

	config_init(config);
	return config_load(path ? path : CONFIG_DEFAULT_PATH, config);
}

char *name_after(const char *path)
{
	size_t end = strlen(path), start;

	while (end && path[end - 1] == '/')
		end--;
	for (start = end; start && path[start - 1] != '/';)
		start--;
	return end ? must_format("%.*s", (int)(end - start), path + start) : must_strdup("root");
}

int add_resource_from_options(const struct arguments *arguments, struct config *config,
			      const char *device)
{
	const char *gate = arguments->options[OPTION_GATE];
	const char *controller = arguments->options[OPTION_CONTROLLER];
	AUTO_FREE char *name = name_after(device);
	AUTO_FREE char *fallback = must_format("storage%zu", config->resource_count);
	int err =
		config_add_resource(config, name, 0) ? config_add_resource(config, fallback, 0) : 0;
	struct resource_config *resource = &config->resources[config->resource_count - 1];

	err = err ? err : resource_set(resource, RESOURCE_DEVICE, device);
	err = err || !gate ? err : resource_set(resource, RESOURCE_GATE, gate);
	return err || !controller ? err : resource_set(resource, RESOURCE_CONTROLLER, controller);
}

int add_goals_from_options(const struct arguments *arguments, struct class_config *class)
{
	const char *latency = arguments->options[OPTION_LATENCY];
	const char *sync_latency = arguments->options[OPTION_SYNC_LATENCY];
	int err;

	if (!latency && !sync_latency)
		return fail(
			-EINVAL,
			"--latency is missing; give that, --sync-latency or both; usage: iopace %s",
			arguments->command->usage);
	err = latency ? class_set(class, CLASS_LATENCY, latency) : 0;
	if (err)
		return fail_within(err, "--latency");
	err = sync_latency ? class_set(class, CLASS_SYNC_LATENCY, sync_latency) : 0;
	return err ? fail_within(err, "--sync-latency") : 0;
}

int ask_daemon(const struct instance *instance, json_object *request, json_object **reply)
{
	int err = socket_ask(instance->socket_path, request, reply);

	if (err == -ECONNREFUSED && access(instance->socket_path, F_OK) == 0)
		return fail(err,
			    "the daemon is not running, and did not stop cleanly; run \"%s reset\"",
			    instance_command(instance->name));
	if (err == -ECONNREFUSED)
		return fail(err, "no daemon is running; start one with \"%s protect\" or \"run\"",
			    instance_command(instance->name));
	return err;
}
