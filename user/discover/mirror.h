/*
 * A copy in memory of those folders of a cgroup hierarchy that have been asked for. inotify keeps
 * it current, so that a scan asks the kernel only about what has changed.
 */
#pragma once

#include "discover/matcher.h"

struct watch {
	int descriptor; /* 0 for none */
	struct node *node;
};

struct node {
	char *folder;
	uint64_t cgroup_id;

	/* After mirror_list(). */
	struct node **children; /* the oldest first, which makes a tree quick to sort */
	size_t child_count;
	bool enables_io; /* for its children */

	/* Kept by a scan, for the next with the same classes. */
	struct match match;
	uint64_t matcher_digest;

	bool is_current;
	struct watch on_children, on_controllers;
};

struct mirror {
	struct node *root; /* NULL if it is missing */
	int fd;		   /* inotify's; -1 for a mirror that serves one scan */
	void *watches;	   /* a tree of tsearch() */

	/* May be NULL. */
	void (*on_change)(void *context);
	void *context;
};

/* It does not close the descriptor. */
void mirror_init(struct mirror *mirror, const char *root, int inotify_fd);
void mirror_free(struct mirror *mirror);

/* Takes in the kernel's events, which may free nodes. Returns whether anything has changed. */
bool mirror_catch_up(struct mirror *mirror);

/* Reads a node's children and controllers, unless they are known. */
void mirror_list(struct mirror *mirror, struct node *node);
