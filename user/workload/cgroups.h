/*
 * Finds the cgroups that stand for each class.
 *
 * Weights and limits act among siblings, so the tree of members holds every cgroup that a class
 * names, its ancestors, and their other children: the neighbours.
 */
#pragma once

#include "config/config.h"
#include "maps.h"

struct hierarchy {
	char *root; /* where it is mounted */
	bool v1;
	struct cgroup_cache
		*cgroup_cache;		 /* NULL unless the cgroups are followed; for one thread */
	const struct guest_names *names; /* likewise */
};

struct member {
	char *folder;
	uint64_t cgroup_id;
	size_t class_id;
	size_t parent;	   /* an index; a parent comes before its children, and the root is first */
	bool has_children; /* that are members too */
	bool delegates;	   /* the io controller is enabled for them, so they take the limits */

	/* From a scan: the classes that name it, the one that wins first. */
	size_t *candidates;
	size_t candidate_count;

	/* Kept by measure/. */
	bool is_in_map;
	bool is_newcomer; /* BPF has put it there */
	struct member_value counted;
	double used[DIRECTIONS][RATE_UNITS]; /* smoothed, per second */

	/* Kept by gate/, so that a setting is rewritten only on a real change. */
	struct {
		double cap[DIRECTIONS][RATE_UNITS];
		uint64_t cap_ns; /* when it last changed */
		double weight;
		bool is_capped;
		bool is_spared;	      /* from its class's limit, which could fail its I/O */
		bool has_foreign_cap; /* someone else's io.max, on it, above it or below it */
		uint64_t foreign_cap_read_ns;

		/* See gate/nowait.h. */
		bool is_disturbed;
		bool warned_of_hold;
		bool warned_of_refusal;
		uint64_t calm_ns; /* when it was last disturbed */
		uint64_t busy_ns;
		uint64_t limited_ns; /* since when its class has a limit, or 0 */
	} written;
};

struct tree {
	struct member *members;
	size_t count;
	struct member **by_id; /* the same, in the order of their cgroup ids */
};

/* The hierarchy that has the io controller, or blkio on cgroup v1. */
int hierarchy_find(struct hierarchy *hierarchy);

/* With all classes, wherever they apply. */
void tree_scan(const struct hierarchy *hierarchy, const struct config *config, struct tree *tree);

/* As that, but it may leave out the members that have no children. */
void tree_scan_parents(const struct hierarchy *hierarchy, const struct config *config,
		       struct tree *tree);

/*
 * A malloc'd array, by member of a scan: its class on that resource. For NULL, that is on a
 * resource that no class names.
 */
size_t *tree_classify(const struct tree *tree, const struct config *config,
		      const struct resource_config *resource);

/* Copies the wanted members and their ancestors, which it adds to wanted[], into those classes. */
void tree_pick(const struct tree *all, bool *wanted, const size_t *class_ids, struct tree *tree);

void tree_free(struct tree *tree);

/* A malloc'd array, by class id: whether the class names a cgroup that exists. */
bool *classes_present(const struct hierarchy *hierarchy, const struct config *config);

const struct member *tree_find(const struct tree *tree, uint64_t cgroup_id);
