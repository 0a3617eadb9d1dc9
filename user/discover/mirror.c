#include "discover/mirror.h"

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
static void unwatch(struct mirror *mirror, struct watch *watch)
{
	if (!watch->descriptor)
		return;
	inotify_rm_watch(mirror->fd, watch->descriptor);
	tdelete(watch, &mirror->watches, by_descriptor);
	watch->descriptor = 0;
}

/* A cgroup v1 that has just been renamed is still watched under its old name. */
static bool watch(struct mirror *mirror, struct node *node, struct watch *watch, const char *path,
		  uint32_t events)
{
	struct watch **place;

	if (watch->descriptor)
		return true;
	*watch = (struct watch){ inotify_add_watch(mirror->fd, path, events), node };
	place = watch->descriptor > 0 ? tsearch(watch, &mirror->watches, by_descriptor) : NULL;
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
static void node_free(struct mirror *mirror, struct node *node)
{
	while (node->child_count)
		node_free(mirror, node->children[--node->child_count]);
	unwatch(mirror, &node->on_children);
	unwatch(mirror, &node->on_controllers);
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

static void drop_child(struct mirror *mirror, struct node *node, const char *name)
{
	size_t name_at = strlen(node->folder) + 1;

	/* The newest are the likeliest to go. */
	for (size_t i = node->child_count; i--;) {
		if (strcmp(node->children[i]->folder + name_at, name) != 0)
			continue;
		node_free(mirror, node->children[i]);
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
static bool watch_node(struct mirror *mirror, struct node *node)
{
	AUTO_FREE char *controllers = must_format("%s/" CONTROLLERS, node->folder);

	return watch(mirror, node, &node->on_children, node->folder,
		     IN_CREATE | IN_DELETE | IN_MOVE) &&
	       (watch(mirror, node, &node->on_controllers, controllers, IN_MODIFY) ||
		!file_exists(node->folder, CONTROLLERS));
}

static int by_id(const void *left, const void *right)
{
	uint64_t a = (*(struct node *const *)left)->cgroup_id;
	uint64_t b = (*(struct node *const *)right)->cgroup_id;

	return (a > b) - (a < b);
}

/* The watch comes first, so that nothing falls in between. Without one, each scan reads again. */
void mirror_list(struct mirror *mirror, struct node *node)
{
	AUTO_CLOSEDIR DIR *children = NULL;
	bool is_watched;

	if (node->is_current)
		return;
	is_watched = mirror->fd >= 0 && watch_node(mirror, node);
	children = opendir(node->folder);
	while (node->child_count)
		node_free(mirror, node->children[--node->child_count]);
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
static bool take_event(struct mirror *mirror, const struct inotify_event *event)
{
	struct watch **found =
		tfind(&(struct watch){ .descriptor = event->wd }, &mirror->watches, by_descriptor);
	struct node *node = found ? (*found)->node : NULL;

	if ((event->mask & IN_Q_OVERFLOW) && mirror->root) {
		mirror->root->is_current = false;
	} else if (node && (event->mask & IN_MODIFY)) {
		read_controllers(node);
	} else if (node && (event->mask & IN_ISDIR) && event->len) {
		drop_child(mirror, node, event->name);
		add_child(node, event->name);
	} else {
		return false;
	}
	return true;
}

bool mirror_catch_up(struct mirror *mirror)
{
	_Alignas(struct inotify_event) char buffer[4096];
	bool has_changed = false;

	for (ssize_t length;
	     mirror->fd >= 0 && (length = read(mirror->fd, buffer, sizeof(buffer))) > 0;) {
		for (ssize_t at = 0; at < length;) {
			const struct inotify_event *event = (const void *)(buffer + at);

			has_changed |= take_event(mirror, event);
			at += (ssize_t)(sizeof(*event) + event->len);
		}
	}
	if (has_changed && mirror->on_change)
		mirror->on_change(mirror->context);
	return has_changed;
}

void mirror_init(struct mirror *mirror, const char *root, int inotify_fd)
{
	*mirror = (struct mirror){ .root = node_new(root), .fd = inotify_fd };
}

void mirror_free(struct mirror *mirror)
{
	if (mirror->root)
		node_free(mirror, mirror->root);
	mirror->root = NULL;
}
