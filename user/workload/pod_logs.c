#include "workload/pod_logs.h"

#include <string.h>
#include <sys/inotify.h>

#include "base/failure.h"
#include "base/file.h"
#include "base/memory.h"
#include "config/kubernetes.h"

/* A rollout changes many folders at once. */
#define GATHER_NS (100 * NSEC_PER_MSEC)

#define CHANGES (IN_CREATE | IN_DELETE | IN_MOVE | IN_DELETE_SELF | IN_MOVE_SELF | IN_ONLYDIR)

/* No name of Kubernetes has an underscore. */
static void add_pod(struct guest_names *names, const char *folder_name)
{
	AUTO_FREE char *copy = must_strdup(folder_name);
	char *uid = copy;
	const char *namespace = strsep(&uid, "_"), *name = strsep(&uid, "_");

	if (uid && is_object_name(namespace, MAX_NAMESPACE_BYTES) &&
	    is_object_name(name, MAX_OBJECT_NAME_BYTES))
		guest_names_add_pod(names, uid, namespace, name);
}

static int publish(struct name_source *source, const char *path)
{
	AUTO_CLOSEDIR DIR *folder = opendir(path);
	struct guest_names names = {};

	if (!folder)
		return fail_errno("cannot read the folder");
	for (const struct dirent *entry; (entry = folder_next(folder));)
		add_pod(&names, entry->d_name);
	name_source_publish(source, &names);
	return 0;
}

int pod_logs_follow(struct name_source *source, const char *folder)
{
	AUTO_CLOSE int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
	char events[4096];
	int err;

	/* Watching again changes nothing, unless the folder has been replaced. */
	do {
		if (fd < 0 || inotify_add_watch(fd, folder, CHANGES) < 0)
			return fail_errno("cannot watch the folder");
		while (read(fd, events, sizeof(events)) > 0)
			;
		err = publish(source, folder);
	} while (!err && background_sleep(&source->thread, FOREVER_NS, fd) &&
		 background_sleep(&source->thread, GATHER_NS, -1));
	return err;
}
