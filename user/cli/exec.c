/* `exec`: runs a command, and its children, in a class. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "api/socket.h"
#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "cli/command.h"
#include "config/keys.h"
#include "workload/cgroups.h"

/* Stands for each * of a glob, and takes the processes of a cgroup that may have none itself. */
#define OWN_NAME "iopace-exec"

/* A daemon takes a new cgroup in at its next period. */
#define NOTICE_US 300000

static int add_members(struct class_config *class, json_object *entry, const char *key)
{
	int err = 0;

	for (size_t i = 0; !err && i < json_length(entry, key); i++)
		err = class_add_who(class, json_object_get_string(json_element(entry, key, i)));
	return err;
}

static int add_classes(struct config *config, json_object *status)
{
	int err = 0;

	for (size_t i = 0; !err && i < json_length(status, "classes"); i++) {
		json_object *entry = json_element(status, "classes", i);
		const char *name = json_text(entry, "name");

		if (!name || config_find_class(config, name))
			continue;
		err = config_add_class(config, name, 0);
		err = err ? err
			  : add_members(&config->classes[config->class_count - 1], entry,
					"cgroups");
		err = err ? err
			  : add_members(&config->classes[config->class_count - 1], entry, "units");
	}
	return err;
}

/* Without -c, a running daemon knows best. */
static int find_classes(const struct arguments *arguments, const struct instance *instance,
			struct config *config)
{
	AUTO_JSON json_object *request = socket_request("status");
	AUTO_JSON json_object *status = NULL;
	int err;

	if (arguments->options[OPTION_CONFIG])
		return load_config(arguments, config);
	err = ask_daemon(instance, request, &status);
	if (err == -ECONNREFUSED && access(CONFIG_DEFAULT_PATH, F_OK))
		return fail(err, "no daemon is running and there is no %s; name a file with -c",
			    CONFIG_DEFAULT_PATH);
	if (err == -ECONNREFUSED)
		return load_config(arguments, config);
	config_init(config);
	return err ? err : add_classes(config, status);
}

static int check_class(const struct class_config *class, const char *name)
{
	if (!class)
		return fail(-EINVAL,
			    "there is no class \"%.64s\"; iopace status or check lists them", name);
	if (!class->cgroups.count && !class->units.count)
		return fail(-EINVAL, "the class %s has no cgroup or unit for a command to run in",
			    name);
	return 0;
}

/* NULL for a glob with more than stars. */
static char *path_matching(const char *pattern)
{
	char *path = NULL;
	size_t length;
	FILE *out = strpbrk(pattern, "?[") ? NULL : open_memstream(&path, &length);

	for (; out && *pattern; pattern++)
		fprintf(out, "%.*s", *pattern == '*' ? (int)strlen(OWN_NAME) : 1,
			*pattern == '*' ? OWN_NAME : pattern);
	auto_fclose(&out);
	return path;
}

/* A cgroup that the class names comes before a unit's, whose end would be the command's too. */
static char *choose_folder(const struct hierarchy *hierarchy, const struct config *config,
			   const struct class_config *class)
{
	char *folder = NULL;
	struct tree tree;

	for (size_t i = 0; i < class->cgroups.count; i++) {
		AUTO_FREE char *path = path_matching(class->cgroups.items[i]);

		if (path)
			return must_format("%s%s", hierarchy->root, path);
	}
	tree_scan(hierarchy, config, &tree);
	for (size_t i = 0; !folder && i < tree.count; i++) {
		if (&config->classes[tree.members[i].class_id] == class)
			folder = must_strdup(tree.members[i].folder);
	}
	tree_free(&tree);
	return folder;
}

static int make_cgroup(char *folder)
{
	char *slash = strrchr(folder, '/');
	int err;

	if (access(folder, F_OK) == 0 || slash == folder)
		return 0;
	*slash = '\0';
	err = make_cgroup(folder);
	*slash = '/';
	return err ? err : folder_make(folder);
}

static int enter(char *folder)
{
	AUTO_FREE char *procs = must_format("%s/cgroup.procs", folder);
	bool is_new = access(folder, F_OK);
	int err = make_cgroup(folder);

	err = err ? err : file_write(procs, "0");
	if (!err && is_new)
		usleep(NOTICE_US);
	return err;
}

static int join(const struct config *config, const struct class_config *class)
{
	AUTO_FREE char *folder = NULL;
	AUTO_FREE char *leaf = NULL;
	struct hierarchy hierarchy;
	int err = hierarchy_find(&hierarchy);

	if (err)
		return err;
	folder = choose_folder(&hierarchy, config, class);
	free(hierarchy.root);
	if (!folder)
		return fail(-ENOENT,
			    "nothing of the class %s is running to join; give the class a cgroup",
			    class->name);
	err = enter(folder);
	if (err == -EBUSY) {
		leaf = must_format("%s/" OWN_NAME, folder);
		err = enter(leaf);
	}
	if (err == -EACCES || err == -EPERM)
		return fail(err, "not allowed to enter the cgroup %s; run it with sudo", folder);
	return err;
}

static enum exit_status exec(const struct arguments *arguments, struct instance *instance)
{
	const char *name = arguments->options[OPTION_CLASS];
	AUTO_CONFIG struct config config = {};
	const struct class_config *class;

	if (find_classes(arguments, instance, &config))
		return give_up(EXIT_USAGE);
	class = config_find_class(&config, name);
	if (check_class(class, name))
		return give_up(EXIT_USAGE);
	if (!join(&config, class)) {
		execvp(arguments->program[0], arguments->program);
		fail_errno("cannot run %.256s", arguments->program[0]);
	}
	return give_up(EXIT_FAILED);
}

const struct command exec_command = {
	.name = "exec",
	.usage = "exec --class NAME [-c FILE] -- CMD [ARG...]",
	.summary = "Run a command, and its children, in a class",
	.details =
		"The classes are those of -c, or of the running daemon, or of the default file.\n"
		"The exit status is the command's.",
	.options = WITH(CLASS) | WITH(CONFIG),
	.required = WITH(CLASS),
	.runs_program = true,
	.run = exec,
};
