#include "workload/cgroups.h"

#include <errno.h>
#include <mntent.h>
#include <string.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "workload/cgroup_cache.h"

struct scan {
	const struct hierarchy *hierarchy;
	const struct config *config;
	struct matcher matcher;
	struct cgroup_cache *cgroup_cache;
	struct tree *tree;
	size_t room; /* for members */
	bool skips_leaves;
	bool *matched; /* by class id, even if another class won; may be NULL */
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
			*hierarchy =
				(struct hierarchy){ .root = must_strdup(mount->mnt_dir), .v1 = v1 };
			return 0;
		}
	}
	return fail(-ENOTSUP, "no mounted cgroup hierarchy has the io controller; %s",
		    "mount cgroup2 at /sys/fs/cgroup");
}

/* For so many more members. A host has thousands, too many to grow the array for each. */
static void make_room(struct scan *scan, size_t count)
{
	struct tree *tree = scan->tree;

	if (tree->count + count <= scan->room)
		return;
	scan->room = tree->count + count + scan->room / 2;
	tree->members = must_grow(tree->members, scan->room - 1, sizeof(*tree->members));
}

static void add_member(struct scan *scan, const struct node *node, size_t parent, size_t class_id)
{
	struct member *member;

	make_room(scan, 1);
	member = &scan->tree->members[scan->tree->count++];
	*member = (struct member){
		.folder = must_strdup(node->folder),
		.cgroup_id = node->cgroup_id,
		.class_id = class_id,
		.parent = parent,
		.candidate_count = node->match.count,
	};
	if (node->match.count)
		member->candidates =
			memcpy(must_calloc(node->match.count, sizeof(size_t)),
			       node->match.class_ids, node->match.count * sizeof(size_t));
}

static const struct match *match_of(const struct scan *scan, struct node *node)
{
	if (node->matcher_digest != scan->matcher.digest) {
		free(node->match.class_ids);
		node->match =
			matcher_match(&scan->matcher, node->folder + strlen(scan->hierarchy->root));
		node->matcher_digest = scan->matcher.digest;
	}
	return &node->match;
}

static void truncate_members(struct tree *tree, size_t count)
{
	while (tree->count > count) {
		free(tree->members[--tree->count].folder);
		free(tree->members[tree->count].candidates);
	}
}

/* Adds the children of the last member, and keeps them if a class is among or below them. */
static bool add_children(struct scan *scan, struct node *node)
{
	struct tree *tree = scan->tree;
	size_t parent = tree->count - 1, inherited = tree->members[parent].class_id;

	/* On cgroup v1 a limit does not reach a cgroup's children, so each one is a member. */
	bool v1 = scan->hierarchy->v1, keep = v1 || parent == 0;

	cgroup_cache_list(scan->cgroup_cache, node);
	make_room(scan, scan->skips_leaves ? 0 : node->child_count);
	for (size_t child = 0; child < node->child_count; child++) {
		const struct match *match = match_of(scan, node->children[child]);
		size_t class_id = match->count ? match->class_ids[0] : inherited;
		bool descends = v1 || match->may_be_below;

		for (size_t i = 0; scan->matched && i < match->count; i++)
			scan->matched[match->class_ids[i]] = true;
		if (descends || !scan->skips_leaves)
			add_member(scan, node->children[child], parent, class_id);

		/* Where the winner does not apply, the next one has it. */
		keep |= class_id != inherited ||
			(match->count > 1 && scan->config->classes[class_id].resources.count);
		if (descends)
			keep |= add_children(scan, node->children[child]);
	}
	if (!keep)
		truncate_members(tree, parent + 1);
	tree->members[parent].has_children = keep && node->child_count;
	tree->members[parent].delegates = tree->members[parent].has_children && node->enables_io;
	return keep;
}

static int by_id(const void *left, const void *right)
{
	uint64_t a = (*(struct member *const *)left)->cgroup_id;
	uint64_t b = (*(struct member *const *)right)->cgroup_id;

	return (a > b) - (a < b);
}

static void index_members(struct tree *tree)
{
	tree->by_id = must_calloc(tree->count, sizeof(struct member *));
	for (size_t i = 0; i < tree->count; i++)
		tree->by_id[i] = &tree->members[i];
	qsort(tree->by_id, tree->count, sizeof(struct member *), by_id);
}

static void scan_from_root(struct scan *scan)
{
	struct cgroup_cache own = {};

	if (!scan->hierarchy->cgroup_cache)
		cgroup_cache_init(&own, scan->hierarchy->root, -1);
	scan->cgroup_cache = scan->hierarchy->cgroup_cache ?: &own;
	cgroup_cache_catch_up(scan->cgroup_cache);
	*scan->tree = (struct tree){};
	matcher_init(&scan->matcher, scan->config, scan->hierarchy->names);
	if (scan->cgroup_cache->root) {
		add_member(scan, scan->cgroup_cache->root, 0, CLASS_OTHER);
		add_children(scan, scan->cgroup_cache->root);
	}
	scan->cgroup_cache = NULL;
	cgroup_cache_free(&own);
	matcher_free(&scan->matcher);
	index_members(scan->tree);
}

void tree_scan(const struct hierarchy *hierarchy, const struct config *config, struct tree *tree)
{
	scan_from_root(&(struct scan){ hierarchy, config, .tree = tree });
}

void tree_scan_parents(const struct hierarchy *hierarchy, const struct config *config,
		       struct tree *tree)
{
	scan_from_root(&(struct scan){ hierarchy, config, .tree = tree, .skips_leaves = true });
}

size_t *tree_classify(const struct tree *tree, const struct config *config,
		      const struct resource_config *resource)
{
	size_t *class_ids = must_calloc(tree->count, sizeof(*class_ids));

	for (size_t i = 1; i < tree->count; i++) {
		const struct member *member = &tree->members[i];

		class_ids[i] = class_ids[member->parent];
		for (size_t j = member->candidate_count; j--;) {
			const struct class_config *class = &config->classes[member->candidates[j]];

			/* A tenant cannot take its pod out of a class that the operator has made.
			 */
			if (class->origin == ORIGIN_POD && class_ids[member->parent] != CLASS_OTHER)
				continue;
			if (resource ? class_applies(class, resource) : !class->resources.count)
				class_ids[i] = member->candidates[j];
		}
	}
	return class_ids;
}

void tree_pick(const struct tree *all, bool *wanted, const size_t *class_ids, struct tree *tree)
{
	AUTO_FREE size_t *places = must_calloc(all->count, sizeof(*places));

	*tree = (struct tree){};
	for (size_t i = all->count; i--;) {
		if (wanted[i])
			wanted[all->members[i].parent] = true;
	}
	for (size_t i = 0; i < all->count; i++) {
		const struct member *member = &all->members[i];

		if (!wanted[i])
			continue;
		places[i] = tree->count;
		*APPEND(tree->members, tree->count) = (struct member){
			.folder = must_strdup(member->folder),
			.cgroup_id = member->cgroup_id,
			.class_id = class_ids[i],
			.parent = places[member->parent],
			.has_children = member->has_children,
			.delegates = member->delegates,
		};
	}
	index_members(tree);
}

bool *classes_present(const struct hierarchy *hierarchy, const struct config *config)
{
	bool *matched = must_calloc(config->class_count, sizeof(bool));
	struct tree tree;

	scan_from_root(&(struct scan){ hierarchy, config, .tree = &tree, .matched = matched });
	tree_free(&tree);
	return matched;
}

void tree_free(struct tree *tree)
{
	truncate_members(tree, 0);
	free(tree->members);
	free(tree->by_id);
	*tree = (struct tree){};
}

const struct member *tree_find(const struct tree *tree, uint64_t cgroup_id)
{
	const struct member *key = &(struct member){ .cgroup_id = cgroup_id };
	struct member *const *found = tree->count ? bsearch(&key, tree->by_id, tree->count,
							    sizeof(struct member *), by_id)
						  : NULL;

	return found ? *found : NULL;
}
