#include "telemetry/history_file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "base/failure.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/wall_clock.h"

/* Several times a record in which every text is as long as it can be. */
#define MAX_RECORD_BYTES ((size_t)128 << 10)

/* The ongoing episodes of thousands of resources can outgrow the other files. */
#define MAX_READ_BYTES (16 * HISTORY_FILE_BYTES)

/* A start is rounded down to a second. */
#define SLACK_S 1

#define OLD_PART ".old"
#define ENDED_PART ""
#define ONGOING_PART ".ongoing"

static char *path_of(const char *folder, const char *part, bool is_private)
{
	return must_format("%s/history%s%s.jsonl", folder, part, is_private ? ".root" : "");
}

json_object *history_without_processes(json_object *record)
{
	json_object *copy = json_tokener_parse(json_line(record));
	json_object *own = json_object_object_get(copy, "own_load");

	for (size_t i = 0; i < json_length(copy, "neighbours"); i++) {
		json_object *neighbour = json_element(copy, "neighbours", i);

		if (json_object_is_type(neighbour, json_type_object))
			json_put_array(neighbour, "processes");
	}
	if (json_object_is_type(own, json_type_object))
		json_put_array(own, "processes");
	return copy;
}

static int write_records(FILE *file, const char *path, json_object *records, bool is_private)
{
	for (size_t i = 0; i < json_object_array_length(records); i++) {
		json_object *record = json_object_array_get_idx(records, i);
		AUTO_JSON json_object *copy = is_private ? NULL : history_without_processes(record);

		fprintf(file, "%s\n", json_line(copy ?: record));
	}
	return fflush(file) || ferror(file) ? fail_errno("cannot write %s", path) : 0;
}

/* NULL after a failure. The mode is set anew, since a file that was restored may have another. */
static FILE *open_file(const char *path, int flags, bool is_private)
{
	mode_t mode = is_private ? 0600 : 0644;
	int fd = open(path, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC | O_NOFOLLOW | flags, mode);
	FILE *file = fd < 0 || fchmod(fd, mode) ? NULL : fdopen(fd, "a");

	if (!file) {
		fail_errno("cannot write %s", path);
		auto_close(&fd);
	}
	return file;
}

static int append(const char *folder, json_object *records, bool is_private)
{
	AUTO_FREE char *path = path_of(folder, ENDED_PART, is_private);
	AUTO_FREE char *old_path = path_of(folder, OLD_PART, is_private);
	AUTO_FCLOSE FILE *file = NULL;
	struct stat info = {};
	char last = '\n';

	if (stat(path, &info) == 0 && (size_t)info.st_size >= HISTORY_FILE_BYTES &&
	    rename(path, old_path))
		return fail_errno("cannot rename %s", path);
	file = open_file(path, 0, is_private);
	if (!file)
		return -EIO;

	/* A record that was torn must not take the next one with it. */
	if (info.st_size && pread(fileno(file), &last, 1, info.st_size - 1) == 1 && last != '\n')
		fputc('\n', file);
	return write_records(file, path, records, is_private)
		       ?: (fdatasync(fileno(file)) ? fail_errno("cannot write %s", path) : 0);
}

int history_append(const char *folder, json_object *records)
{
	return append(folder, records, true) ?: append(folder, records, false);
}

static int replace_ongoing(const char *folder, json_object *records, bool is_private)
{
	AUTO_FREE char *path = path_of(folder, ONGOING_PART, is_private);
	AUTO_FREE char *draft = must_format("%s.draft", path);
	AUTO_FCLOSE FILE *file = NULL;
	int err;

	if (!json_object_array_length(records))
		return unlink(path) && errno != ENOENT ? fail_errno("cannot remove %s", path) : 0;
	file = open_file(draft, O_TRUNC, is_private);
	err = file ? write_records(file, draft, records, is_private) : -EIO;
	if (!err && rename(draft, path))
		err = fail_errno("cannot write %s", path);
	if (err)
		unlink(draft);
	return err;
}

int history_set_ongoing(const char *folder, json_object *records)
{
	return replace_ongoing(folder, records, false) ?: replace_ongoing(folder, records, true);
}

static json_object *parse_line(const char *line, size_t length)
{
	json_tokener *tokener;
	json_object *record;

	if (length > MAX_RECORD_BYTES || memchr(line, '\0', length))
		return NULL;
	tokener = json_tokener_new();
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);
	record = json_tokener_parse_ex(tokener, line, (int)length);
	json_tokener_free(tokener);
	return record;
}

static bool ends_as(json_object *record, const char *ending)
{
	return strcmp(text_or_empty(record, "ending"), ending) == 0;
}

static enum finality finality_of(json_object *record)
{
	if (ends_as(record, ENDING_NONE))
		return FINALITY_ONGOING;
	return ends_as(record, ENDING_DEATH) ? FINALITY_INTERRUPTED : FINALITY_ENDED;
}

static void take_line(struct episode_list *history, const char *line, size_t length)
{
	AUTO_JSON json_object *record = parse_line(line, length);
	const char *start = json_text(record, "start"), *class = json_text(record, "class");
	const char *resource = json_text(record, "resource");
	time_t start_s;

	if (json_number(record, "version") > HISTORY_VERSION) {
		history->newer_count++;
	} else if (json_number(record, "version") != HISTORY_VERSION || !start || !class ||
		   !resource || !parse_date(start, &start_s)) {
		history->damaged_count++;
	} else if ((double)start_s + json_number(record, "duration_s") + SLACK_S >
		   (double)history->since_s) {
		*APPEND(history->entries, history->count) = (struct episode_entry){
			.line = must_format("%.*s", (int)length, line),
			.key = must_format("%s\n%s\n%s", resource, class,
					   text_or_empty(record, "host")),
			.start_s = start_s,
			.finality = finality_of(record),
		};
	}
}

void history_parse(struct episode_list *history, const char *content, size_t length)
{
	for (size_t at = 0; at < length;) {
		const char *end = memchr(content + at, '\n', length - at) ?: content + length;
		size_t line_bytes = (size_t)(end - content) - at;

		if (line_bytes)
			take_line(history, content + at, line_bytes);
		at += line_bytes + 1;
	}
}

static int read_part(struct episode_list *history, const char *folder, const char *part,
		     bool is_private)
{
	AUTO_FREE char *path = path_of(folder, part, is_private);
	AUTO_FREE char *content = NULL;
	size_t length = 0;
	int err = file_read(path, MAX_READ_BYTES, &content, &length);

	if (!err)
		history_parse(history, content, length);
	return err;
}

static int newest_first(const void *left, const void *right)
{
	const struct episode_entry *a = left, *b = right;

	if (a->start_s != b->start_s)
		return a->start_s < b->start_s ? 1 : -1;
	return strcmp(a->key, b->key) ?: (int)b->finality - (int)a->finality;
}

static void entry_free(const struct episode_entry *entry)
{
	free(entry->line);
	free(entry->key);
}

/* An episode that ends is for a moment in two files, and stays so if the daemon dies just then. */
static void put_in_order(struct episode_list *history)
{
	struct episode_entry *entries = history->entries;
	size_t kept = 1;

	if (!history->count)
		return;
	qsort(entries, history->count, sizeof(*entries), newest_first);
	for (size_t i = 1; i < history->count; i++) {
		if (entries[i].start_s == entries[kept - 1].start_s &&
		    strcmp(entries[i].key, entries[kept - 1].key) == 0)
			entry_free(&entries[i]);
		else
			entries[kept++] = entries[i];
	}
	history->count = kept;
}

int history_read(struct episode_list *history, const char *folder)
{
	/* In the order in which a record moves, so that one that moves meanwhile is not missed. */
	static const char *const parts[] = { ONGOING_PART, ENDED_PART, OLD_PART };

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		int err = read_part(history, folder, parts[i], true);

		history->hides_processes |= err == -EACCES;
		if (err == -EACCES || err == -ENOENT)
			err = read_part(history, folder, parts[i], false);
		if (err && err != -ENOENT)
			return err;
	}
	put_in_order(history);
	return 0;
}

bool history_has_ongoing(const struct episode_list *history)
{
	for (size_t i = 0; i < history->count; i++) {
		if (history->entries[i].finality == FINALITY_ONGOING)
			return true;
	}
	return false;
}

json_object *episode_entry_record(const struct episode_entry *entry, bool has_daemon)
{
	json_object *record = parse_line(entry->line, strlen(entry->line));

	if (!has_daemon && ends_as(record, ENDING_NONE))
		json_put_text(record, "ending", ENDING_DEATH);
	return record;
}

json_object *history_leftovers(const char *folder)
{
	json_object *records = json_object_new_array();
	AUTO_EPISODE_LIST struct episode_list history = {};

	read_part(&history, folder, ONGOING_PART, true);
	for (size_t i = 0; i < history.count; i++)
		json_object_array_add(records, episode_entry_record(&history.entries[i], false));
	return records;
}

void episode_list_free(struct episode_list *history)
{
	while (history->count)
		entry_free(&history->entries[--history->count]);
	free(history->entries);
	history->entries = NULL;
}
