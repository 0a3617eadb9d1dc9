#include "workload/suggest.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "workload/cgroup_cache.h"

/* More edits than this, or than one in four letters, make another word. */
#define MOST_SLIPS 2
#define LETTERS_PER_SLIP 4

/* The best first. Each slip of the finger is one step worse. */
enum likeness {
	LIKE_SAME_NAME,
	LIKE_INSTANCE, /* postgresql@15-main.service for postgresql.service */
	LIKE_SLIP,
	LIKE_START = LIKE_SLIP + MOST_SLIPS, /* postgresql-15.service for postgres.service */
	UNLIKE,
};

struct hunt {
	struct cgroup_cache *cgroup_cache;
	const char *name;
	const struct node *best;
	size_t likeness;
};

static const char *last_part(const char *path)
{
	return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

/* Without its instance and its type. */
static char *stem_of(const char *name)
{
	return must_format("%.*s", (int)strcspn(name, "@."), name);
}

static size_t likeness_of(const char *wanted, const char *name)
{
	AUTO_FREE char *wanted_stem = stem_of(wanted);
	AUTO_FREE char *stem = stem_of(name);
	size_t slips = text_distance(wanted_stem, stem), length = strlen(wanted_stem);

	if (strcmp(wanted, name) == 0)
		return LIKE_SAME_NAME;
	if (slips == 0)
		return LIKE_INSTANCE;
	if (slips <= MOST_SLIPS && slips * LETTERS_PER_SLIP <= length)
		return LIKE_SLIP + slips - 1;
	return length >= LETTERS_PER_SLIP && strncmp(stem, wanted_stem, length) == 0 ? LIKE_START
										     : UNLIKE;
}

/* It goes where units are, and along the path that was given. */
/* NOLINTNEXTLINE(misc-no-recursion): no deeper than a path is long */
static void search(struct hunt *hunt, struct node *node, const char *path_left)
{
	size_t length = strcspn(path_left, "/");

	cgroup_cache_list(hunt->cgroup_cache, node);
	for (size_t i = 0; i < node->child_count; i++) {
		struct node *child = node->children[i];
		const char *name = last_part(child->folder);
		size_t likeness = likeness_of(hunt->name, name);

		if (likeness < hunt->likeness) {
			hunt->best = child;
			hunt->likeness = likeness;
		}
		if (path_left[length] && strlen(name) == length &&
		    strncmp(name, path_left, length) == 0)
			search(hunt, child, path_left + length + 1);
		else if (text_ends_with(name, ".slice"))
			search(hunt, child, "");
	}
}

char *suggest_cgroup(const struct hierarchy *hierarchy, const char *wanted)
{
	struct cgroup_cache own = {};
	struct hunt hunt = { hierarchy->cgroup_cache ?: &own, last_part(wanted), NULL, UNLIKE };
	char *found = NULL;

	if (!hierarchy->cgroup_cache)
		cgroup_cache_init(&own, hierarchy->root, -1);
	if (hunt.cgroup_cache->root)
		search(&hunt, hunt.cgroup_cache->root, *wanted == '/' ? wanted + 1 : "");
	if (hunt.best) {
		const char *path = hunt.best->folder + strlen(hierarchy->root);
		bool as_unit = *wanted != '/' && strchr(last_part(path), '.');

		found = text_printable(as_unit ? last_part(path) : path);
	}
	cgroup_cache_free(&own);
	return found;
}

char *suggest_describe(const struct hierarchy *hierarchy, const struct class_config *class,
		       bool suggests)
{
	const char *first = class->cgroups.count ? class->cgroups.items[0] : class->units.items[0];
	AUTO_FREE char *found = suggests ? suggest_cgroup(hierarchy, first) : NULL;
	AUTO_FREE char *name = text_printable(first);

	if (found)
		return must_format("nothing matches %s yet (did you mean %s?)", name, found);
	return must_format("nothing matches %s yet", name);
}
