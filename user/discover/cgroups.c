#include "discover/cgroups.h"

#include <errno.h>
#include <mntent.h>
#include <string.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "discover/matcher.h"

struct scan {
	const struct hierarchy *hierarchy;
	const struct matcher *matcher;
	struct tree *tree;
};

int hierarchy_find(struct hierarchy *hierarchy)
{
	AUTO_FCLOSE FILE *mounts = fopen("/proc/self/mounts", "re");

	for (const struct mntent *mount; mounts && (mount = getmntent(mounts));) {
		bool v1 = strcmp(mount->mnt_type, "cgroup") == 0 && hasmntopt(mount, "blkio");
		bool v2 = strcmp(mount->mnt_type, "cgroup2") == 0;
		AUTO_FREE char *controllers =
			v2 ? file_attribute(mount->mnt_dir, "cgroup.controllers") : NULL;

		if (v1 || (controllers && text_has_word(controllers, "io"))) {
			*hierarchy = (struct hierarchy){ must_strdup(mount->mnt_dir), v1 };
			return 0;
		}
	}
	return fail(-ENOTSUP, "no mounted cgroup hierarchy has the io controller; %s",
		    "mount cgroup2 at /sys/fs/cgroup");
}

/* A cgroup's id is the inode number of its folder. */
static bool add_member(struct tree *tree, const char *folder, size_t parent, size_t class_id)
{
	struct stat info;

	if (stat(folder, &info))
		return false;
	*APPEND(tree->members, tree->count) = (struct member){
		.folder = must_strdup(folder),
		.cgroup_id = info.st_ino,
		.class_id = class_id,
		.parent = parent,
	};
	return true;
}

static void truncate_members(struct tree *tree, size_t count)
{
	while (tree->count > count)
		free(tree->members[--tree->count].folder);
}

/* Adds the children of the last member, and keeps them if a class is among or below them. */
static bool add_children(const struct scan *scan)
{
	struct tree *tree = scan->tree;
	size_t parent = tree->count - 1, inherited = tree->members[parent].class_id;
	const char *parent_folder = tree->members[parent].folder;
	AUTO_CLOSEDIR DIR *children = opendir(parent_folder);
	AUTO_FREE char *controllers = NULL;

	/* On cgroup v1 a limit does not reach a cgroup's children, so each one is a member. */
	bool v1 = scan->hierarchy->v1, keep = v1 || parent == 0;

	*APPEND(tree->watched.items, tree->watched.count) = must_strdup(parent_folder);
	for (const struct dirent *entry; (entry = folder_next(children));) {
		AUTO_FREE char *folder = NULL;
		struct match match;

		if (entry->d_type != DT_DIR)
			continue;
		folder = must_format("%s/%s", parent_folder, entry->d_name);
		match = matcher_match(scan->matcher, folder + strlen(scan->hierarchy->root));
		if (!add_member(tree, folder, parent, match.class_id ? match.class_id : inherited))
			continue;
		keep |= match.class_id && match.class_id != inherited;
		if (v1 || match.may_be_below)
			keep |= add_children(scan);
	}
	if (!keep)
		truncate_members(tree, parent + 1);
	tree->members[parent].has_children = tree->count > parent + 1;
	controllers = file_attribute(parent_folder, "cgroup.subtree_control");
	tree->members[parent].delegates = tree->members[parent].has_children && controllers &&
					  text_has_word(controllers, "io");
	return keep;
}

static void scan_from_root(const struct scan *scan)
{
	*scan->tree = (struct tree){};
	if (add_member(scan->tree, scan->hierarchy->root, 0, CLASS_OTHER))
		add_children(scan);
}

void tree_scan(const struct hierarchy *hierarchy, const struct config *config,
	       const struct resource_config *resource, struct tree *tree)
{
	struct matcher matcher;

	matcher_init(&matcher, config, resource);
	scan_from_root(&(struct scan){ hierarchy, &matcher, tree });
	matcher_free(&matcher);
}

bool *classes_present(const struct hierarchy *hierarchy, const struct config *config)
{
	struct matcher matcher;
	struct tree tree;

	matcher_init(&matcher, config, NULL);
	matcher.matched = must_calloc(config->class_count, sizeof(bool));
	scan_from_root(&(struct scan){ hierarchy, &matcher, &tree });
	tree_free(&tree);
	matcher_free(&matcher);
	return matcher.matched;
}

void tree_free(struct tree *tree)
{
	truncate_members(tree, 0);
	free(tree->members);
	strings_free(&tree->watched);
	*tree = (struct tree){};
}

const struct member *tree_find(const struct tree *tree, uint64_t cgroup_id)
{
	for (size_t i = 0; i < tree->count; i++) {
		if (tree->members[i].cgroup_id == cgroup_id)
			return &tree->members[i];
	}
	return NULL;
}
