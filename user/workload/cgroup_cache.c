#include "workload/cgroup_cache.h"

#include <search.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"

#define CONTROLLERS "cgroup.subtree_control"

static int by_descriptor(const void *left, const void *right)
{
	return ((const struct watch *)left)->descriptor - ((const struct watch *)right)->descriptor;
}

/* The kernel keeps a watch on a cgroup that is removed, and the cgroup's inode with it. */
static void unwatch(struct cgroup_cache *cgroup_cache, struct watch *watch)
{
	if (!watch->descriptor)
		return;
	inotify_rm_watch(cgroup_cache->fd, watch->descriptor);
	tdelete(watch, &cgroup_cache->watches, by_descriptor);
	watch->descriptor = 0;
}

/* A cgroup v1 that has just been renamed is still watched under its old name. */
static bool watch(struct cgroup_cache *cgroup_cache, struct node *node, struct watch *watch,
		  const char *path, uint32_t events)
{
	struct watch **place;

	if (watch->descriptor)
		return true;
	*watch = (struct watch){ inotify_add_watch(cgroup_cache->fd, path, events), node };
	place = watch->descriptor > 0 ? tsearch(watch, &cgroup_cache->watches, by_descriptor)
				      : NULL;
	if (!place) {
		watch->descriptor = 0;
	} else if (*place != watch) {
		(*place)->descriptor = 0;
		(*place)->node->is_current = false;
		*place = watch;
	}
	return place;
}

/* A cgroup's id is the inode number of its folder. NULL if that is gone. */
static struct node *node_new(const char *folder)
{
	struct stat info;
	struct node *node;

	if (stat(folder, &info))
		return NULL;
	node = must_calloc(1, sizeof(*node));
	node->folder = must_strdup(folder);
	node->cgroup_id = info.st_ino;
	return node;
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than a path is long */
static void node_free(struct cgroup_cache *cgroup_cache, struct node *node)
{
	while (node->child_count)
		node_free(cgroup_cache, node->children[--node->child_count]);
	unwatch(cgroup_cache, &node->on_children);
	unwatch(cgroup_cache, &node->on_controllers);
	free(node->match.class_ids);
	free(node->children);
	free(node->folder);
	free(node);
}

static void add_child(struct node *node, const char *name)
{
	AUTO_FREE char *folder = must_format("%s/%s", node->folder, name);
	struct node *child = node_new(folder);

	if (child)
		*APPEND(node->children, node->child_count) = child;
}

static void drop_child(struct cgroup_cache *cgroup_cache, struct node *node, const char *name)
{
	size_t name_at = strlen(node->folder) + 1;

	/* The newest are the likeliest to go. */
	for (size_t i = node->child_count; i--;) {
		if (strcmp(node->children[i]->folder + name_at, name) != 0)
			continue;
		node_free(cgroup_cache, node->children[i]);
		memmove(&node->children[i], &node->children[i + 1],
			(--node->child_count - i) * sizeof(struct node *));
		return;
	}
}

static void read_controllers(struct node *node)
{
	AUTO_FREE char *controllers = file_attribute(node->folder, CONTROLLERS);

	node->enables_io = controllers && text_has_word(controllers, "io");
}

/*
 * systemd rewrites cgroup.subtree_control as its units need. To watch the folder for that would
 * report each process that joins the cgroup, and each setting of the gates.
 */
static bool watch_node(struct cgroup_cache *cgroup_cache, struct node *node)
{
	AUTO_FREE char *controllers = must_format("%s/" CONTROLLERS, node->folder);

	return watch(cgroup_cache, node, &node->on_children, node->folder,
		     IN_CREATE | IN_DELETE | IN_MOVE) &&
	       (watch(cgroup_cache, node, &node->on_controllers, controllers, IN_MODIFY) ||
		!file_exists(node->folder, CONTROLLERS));
}

static int by_id(const void *left, const void *right)
{
	uint64_t a = (*(struct node *const *)left)->cgroup_id;
	uint64_t b = (*(struct node *const *)right)->cgroup_id;

	return (a > b) - (a < b);
}

/* The watch comes first, so that nothing falls in between. Without one, each scan reads again. */
void cgroup_cache_list(struct cgroup_cache *cgroup_cache, struct node *node)
{
	AUTO_CLOSEDIR DIR *children = NULL;
	bool is_watched;

	if (node->is_current)
		return;
	is_watched = cgroup_cache->fd >= 0 && watch_node(cgroup_cache, node);
	children = opendir(node->folder);
	while (node->child_count)
		node_free(cgroup_cache, node->children[--node->child_count]);
	for (const struct dirent *entry; (entry = folder_next(children));) {
		if (entry->d_type == DT_DIR)
			add_child(node, entry->d_name);
	}
	if (node->child_count)
		qsort(node->children, node->child_count, sizeof(struct node *), by_id);
	read_controllers(node);
	node->is_current = is_watched && children;
}

/* An event may be older than the listing, so what counts is what is there now. */
static bool take_event(struct cgroup_cache *cgroup_cache, const struct inotify_event *event)
{
	struct watch **found = tfind(&(struct watch){ .descriptor = event->wd },
				     &cgroup_cache->watches, by_descriptor);
	struct node *node = found ? (*found)->node : NULL;

	if ((event->mask & IN_Q_OVERFLOW) && cgroup_cache->root) {
		cgroup_cache->root->is_current = false;
	} else if (node && (event->mask & IN_MODIFY)) {
		read_controllers(node);
	} else if (node && (event->mask & IN_ISDIR) && event->len) {
		drop_child(cgroup_cache, node, event->name);
		add_child(node, event->name);
	} else {
		return false;
	}
	return true;
}

bool cgroup_cache_catch_up(struct cgroup_cache *cgroup_cache)
{
	_Alignas(struct inotify_event) char buffer[4096];
	bool has_changed = false;

	for (ssize_t length; cgroup_cache->fd >= 0 &&
			     (length = read(cgroup_cache->fd, buffer, sizeof(buffer))) > 0;) {
		for (ssize_t at = 0; at < length;) {
			const struct inotify_event *event = (const void *)(buffer + at);

			has_changed |= take_event(cgroup_cache, event);
			at += (ssize_t)(sizeof(*event) + event->len);
		}
	}
	if (has_changed && cgroup_cache->on_change)
		cgroup_cache->on_change(cgroup_cache->context);
	return has_changed;
}

void cgroup_cache_init(struct cgroup_cache *cgroup_cache, const char *root, int inotify_fd)
{
	*cgroup_cache = (struct cgroup_cache){ .root = node_new(root), .fd = inotify_fd };
}

void cgroup_cache_free(struct cgroup_cache *cgroup_cache)
{
	if (cgroup_cache->root)
		node_free(cgroup_cache, cgroup_cache->root);
	cgroup_cache->root = NULL;
}
