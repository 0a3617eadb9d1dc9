/* One entry of the undo journal: a changed setting, and the file that records it. */
#pragma once

#include "base/json.h"
#include "journal/setting.h"

/* Version 2 adds a scheduler's `tags`. A record without them is still written as version 1. */
#define JOURNAL_VERSION 2

struct entry {
	char *path; /* of the record */
	json_object *record;
	struct setting setting; /* its strings live in the record */
	char *wanted;		/* what the gate last asked for, before the kernel rounded it */
	uint64_t tags;		/* the driver's, as last set under a scheduler; 0 if unknown */
	bool in_use;
};

/* Nothing is stored until entry_change(). */
void entry_create(struct entry *entry, const char *path, const struct setting *setting,
		  const char *original);
int entry_load(struct entry *entry, const char *path);
void entry_free(struct entry *entry);

const char *entry_original(const struct entry *entry);

/*
 * Whether the setting is the same file as before, and its present value is at least partly
 * iopace's. What someone else has changed in it becomes part of the original.
 */
bool entry_reconcile(struct entry *entry, const char *present);

/* Stores the record, and only then writes the setting. */
int entry_change(struct entry *entry, const char *present, const char *value);

/* For a scheduler. As entry_change(), and leaves the driver at most so many tags. */
int entry_change_tags(struct entry *entry, const char *present, const char *value, uint64_t tags);

/*
 * Puts the original back, unless someone else has changed the setting or it is gone, and deletes
 * the record. Returns 1 if it wrote the setting. On failure the record stays.
 */
int entry_undo(struct entry *entry);

/* Deletes the record and leaves the setting. */
void entry_discard(const struct entry *entry);
