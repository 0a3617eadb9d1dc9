/*
 * A copy in memory of those folders of a cgroup hierarchy that have been asked for. inotify keeps
 * it current, so that a scan asks the kernel only about what has changed.
 */
#pragma once

#include "workload/matcher.h"

struct watch {
	int descriptor; /* 0 for none */
	struct node *node;
};

struct node {
	char *folder;
	uint64_t cgroup_id;

	/* After cgroup_cache_list(). */
	struct node **children; /* the oldest first, which makes a tree quick to sort */
	size_t child_count;
	bool enables_io; /* for its children */

	/* Kept by a scan, for the next with the same classes. */
	struct match match;
	uint64_t matcher_digest;

	bool is_current;
	struct watch on_children, on_controllers;
};

struct cgroup_cache {
	struct node *root; /* NULL if it is missing */
	int fd;		   /* inotify's; -1 for a cgroup cache that serves one scan */
	void *watches;	   /* a tree of tsearch() */

	/* May be NULL. */
	void (*on_change)(void *context);
	void *context;
};

/* It does not close the descriptor. */
void cgroup_cache_init(struct cgroup_cache *cgroup_cache, const char *root, int inotify_fd);
void cgroup_cache_free(struct cgroup_cache *cgroup_cache);

/* Takes in the kernel's events, which may free nodes. Returns whether anything has changed. */
bool cgroup_cache_catch_up(struct cgroup_cache *cgroup_cache);

/* Reads a node's children and controllers, unless they are known. */
void cgroup_cache_list(struct cgroup_cache *cgroup_cache, struct node *node);
