/*
 * The episodes on disk: a line of JSON for each. All of this waits for the disk.
 *
 * Those that have ended are appended to one file, which in time replaces an older one. Those that
 * go on are in a third, which is replaced whole, so that SIGKILL loses only their last seconds.
 * Each file has a twin that only root can read, and only that names processes.
 */
#pragma once

#include <time.h>

#include "base/json.h"

/* Readers find fields by name, so further ones need no new version. */
#define HISTORY_VERSION 1

/* Thousands of episodes. */
#define HISTORY_FILE_BYTES ((size_t)4 << 20)

/* A record's "ending". */
#define ENDING_NONE "ongoing"
#define ENDING_CALM "calm"
#define ENDING_STOP "stopped"
#define ENDING_DEATH "interrupted"

/* Both take an array of records. */
int history_append(const char *folder, json_object *records);
int history_set_ongoing(const char *folder, json_object *records);

/* An array of the episodes that were going on when the last daemon died, marked as such. */
json_object *history_leftovers(const char *folder);

/* A copy that names no process. */
json_object *history_without_processes(json_object *record);

enum finality {
	FINALITY_ONGOING,
	FINALITY_INTERRUPTED,
	FINALITY_ENDED,
};

struct episode_entry {
	char *line;
	char *key; /* the same for two records of one episode */
	time_t start_s;
	enum finality finality; /* of those, the highest counts */
};

struct episode_list {
	struct episode_entry *entries;
	size_t count;
	time_t since_s;			   /* what ended before this is left out */
	size_t damaged_count, newer_count; /* of records that are left out too */
	bool hides_processes;		   /* root's files are there, but not for this user */
};

/* Set since_s first. The newest comes first. A missing folder has no episodes. */
int history_read(struct episode_list *history, const char *folder);

/* The part of that for one file's content. */
void history_parse(struct episode_list *history, const char *content, size_t length);

bool history_has_ongoing(const struct episode_list *history);

/* An entry as a record. Without a daemon, one that was going on has been interrupted. */
json_object *episode_entry_record(const struct episode_entry *entry, bool has_daemon);

void episode_list_free(struct episode_list *history);

#define AUTO_EPISODE_LIST __attribute__((cleanup(episode_list_free)))
