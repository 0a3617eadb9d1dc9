#include "journal/entry.h"

#include <errno.h>
#include <string.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "journal/tags.h"

#define MAX_RECORD_BYTES 65536

/* Points the setting into the record. False if the record lacks a part. */
static bool point_setting(struct entry *entry)
{
	const char *kind_name = json_text(entry->record, "kind");
	int kind = text_choose(kind_name ? kind_name : "", setting_kind_name, "kind", "");
	struct setting *setting = &entry->setting;

	*setting = (struct setting){
		.kind = kind < 0 ? SETTING_PLAIN : (enum setting_kind)kind,
		.folder = json_text(entry->record, "folder"),
		.name = json_text(entry->record, "name"),
		.key = json_text(entry->record, "key"),
		.unset = json_text(entry->record, "unset"),
	};
	return kind >= 0 && setting->folder && setting->name && setting->key && setting->unset &&
	       entry_original(entry);
}

static void keep_attribute(json_object *kept, const char *folder, const char *name)
{
	AUTO_FREE char *value = file_attribute(folder, name);

	if (value)
		json_put_text(kept, name, value);
}

/* A change of scheduler resets these. */
static void keep_tunables(json_object *kept, const char *queue)
{
	AUTO_FREE char *path = must_format("%s/iosched", queue);
	AUTO_CLOSEDIR DIR *tunables = opendir(path);

	keep_attribute(kept, queue, "nr_requests");
	keep_attribute(kept, queue, "async_depth");
	for (const struct dirent *tunable; (tunable = folder_next(tunables));) {
		AUTO_FREE char *name = must_format("iosched/%s", tunable->d_name);

		keep_attribute(kept, queue, name);
	}
}

/* Fails only if the queue is busy, since a later try may then succeed. */
static int restore_tunables(const struct entry *entry)
{
	json_object *tunables = json_object_object_get(entry->record, "tunables");

	if (!json_object_is_type(tunables, json_type_object))
		return 0;
	json_object_object_foreach(tunables, name, ignored)
	{
		struct setting tunable = { .folder = entry->setting.folder, .name = name };
		const char *value = json_text(tunables, name);
		AUTO_FREE char *present = setting_read(&tunable);
		bool differs = value && present && strcmp(present, value) != 0;
		int err = differs ? setting_write(&tunable, value) : 0;

		(void)ignored;
		if (err == -EBUSY)
			return err;
		if (err)
			log_line("warning: %s", failure());
	}
	return 0;
}

/*
 * After Linux 6.1, each write of the request size raises a small read-ahead. That is put back at
 * once, and is on record only meanwhile, so that a change which someone makes to it is kept.
 */
static bool keep_read_ahead(const struct entry *entry)
{
	if (strcmp(entry->setting.name, REQUEST_SIZE_FILE) != 0)
		return false;
	if (!json_object_object_get(entry->record, "tunables"))
		keep_attribute(json_put_object(entry->record, "tunables"), entry->setting.folder,
			       "queue/read_ahead_kb");
	return true;
}

void entry_create(struct entry *entry, const char *path, const struct setting *setting,
		  const char *original)
{
	json_object *record = json_object_new_object();

	*entry = (struct entry){ .path = must_strdup(path), .record = record };
	json_put_count(record, "version", 1);
	json_put_text(record, "kind", setting_kind_name(setting->kind));
	json_put_text(record, "folder", setting->folder);
	json_put_text(record, "name", setting->name);
	json_put_text(record, "key", setting->key ? setting->key : "");
	json_put_text(record, "unset", setting->unset ? setting->unset : "");
	json_put_count(record, "inode", setting_inode(setting));
	json_put_text(record, "original", original);
	if (setting->kind == SETTING_SCHEDULER)
		keep_tunables(json_put_object(record, "tunables"), setting->folder);
	point_setting(entry);
}

int entry_load(struct entry *entry, const char *path)
{
	AUTO_FREE char *text = NULL;
	int err = file_read(path, MAX_RECORD_BYTES, &text, NULL);

	*entry = (struct entry){ .path = must_strdup(path) };
	if (err)
		return err;
	entry->record = json_tokener_parse(text);
	if (json_number(entry->record, "version") > JOURNAL_VERSION)
		return fail(-ENOTSUP, "%s is from a newer iopace; run reset with that one", path);
	if (!point_setting(entry))
		return fail(-EINVAL, "%s is damaged; undo what it names by hand, and delete it",
			    path);
	return 0;
}

void entry_free(struct entry *entry)
{
	json_object_put(entry->record);
	free(entry->path);
	free(entry->wanted);
}

const char *entry_original(const struct entry *entry)
{
	return json_text(entry->record, "original");
}

static bool is_same_file(const struct entry *entry)
{
	uint64_t inode = setting_inode(&entry->setting);

	return inode == INODE_UNKNOWN ||
	       inode == json_object_get_uint64(json_object_object_get(entry->record, "inode"));
}

static uint64_t original_tags(const struct entry *entry)
{
	return json_object_get_uint64(json_object_object_get(entry->record, "tags"));
}

/* Lowered tags outlast a change of scheduler, so the entry has to stay and put them back. */
static void adopt_scheduler(struct entry *entry, const char *present)
{
	if (strcmp(present, entry_original(entry)) != 0) {
		json_put_text(entry->record, "original", present);
		keep_tunables(json_put_object(entry->record, "tunables"), entry->setting.folder);
	}
	json_put_text(entry->record, "written", present);
	json_object_object_del(entry->record, "nr_requests");
	entry->tags = 0;
}

/* A process that dies between the record and the setting leaves the value before. */
bool entry_reconcile(struct entry *entry, const char *present)
{
	const char *written = json_text(entry->record, "written");
	const char *before = json_text(entry->record, "before");
	AUTO_FREE char *theirs = NULL;

	if (!is_same_file(entry))
		return false;
	if ((written && setting_agrees(&entry->setting, present, written)) ||
	    (before && strcmp(present, before) == 0))
		return true;
	if (original_tags(entry)) {
		adopt_scheduler(entry, present);
		return true;
	}

	theirs = setting_without(present, written, entry_original(entry));
	if (!theirs || strcmp(theirs, present) == 0)
		return false;
	json_put_text(entry->record, "original", theirs);
	json_put_text(entry->record, "written", present);
	free(entry->wanted);
	entry->wanted = NULL;
	return true;
}

int entry_change(struct entry *entry, const char *present, const char *value)
{
	bool keeps_read_ahead = keep_read_ahead(entry);
	AUTO_FREE char *result = NULL;
	int err;

	json_put_text(entry->record, "before", present);
	json_put_text(entry->record, "written", value);
	json_object_object_del(entry->record, "nr_requests");
	err = file_replace(entry->path, json_line(entry->record));
	err = err ? err : setting_write(&entry->setting, value);
	if (keeps_read_ahead && !restore_tunables(entry))
		json_object_object_del(entry->record, "tunables");
	if (err)
		return err;

	free(entry->wanted);
	entry->wanted = must_strdup(value);
	result = setting_read(&entry->setting);
	if (entry->setting.kind == SETTING_SCHEDULER)
		json_put_count(entry->record, "nr_requests",
			       file_number(entry->setting.folder, "nr_requests"));
	json_object_object_del(entry->record, "before");
	json_put_text(entry->record, "written", result ? result : value);
	return file_replace(entry->path, json_line(entry->record));
}

/* Each of the three writes freezes the queue, so one that changes nothing is left out. */
static int switch_tags(struct entry *entry, const char *present, const char *scheduler,
		       uint64_t tags)
{
	int err;

	entry->tags = 0;
	if (strcmp(present, NO_SCHEDULER) == 0) {
		json_put_text(entry->record, "written", present);
		err = file_replace(entry->path, json_line(entry->record));
	} else {
		err = entry_change(entry, present, NO_SCHEDULER);
	}
	err = err ? err : tags_write(entry->setting.folder, tags);
	err = err ? err : entry_change(entry, NO_SCHEDULER, scheduler);
	if (!err)
		entry->tags = tags;
	return err;
}

/* The new scheduler brought its own nr_requests; any other value is someone's choice. */
static void adopt_nr_requests(const struct entry *entry)
{
	uint64_t brought = (uint64_t)json_number(entry->record, "nr_requests");

	if (brought && brought != file_number(entry->setting.folder, "nr_requests"))
		keep_attribute(json_object_object_get(entry->record, "tunables"),
			       entry->setting.folder, "nr_requests");
}

/* With a scheduler sysfs does not show them, and they are taken to be all that the driver has. */
static uint64_t tags_before(const struct entry *entry)
{
	const char *shown =
		json_text(json_object_object_get(entry->record, "tunables"), "nr_requests");

	if (shown && strcmp(entry_original(entry), NO_SCHEDULER) == 0)
		return strtoull(shown, NULL, 10);
	return file_number(entry->setting.folder, "../mq/0/nr_tags");
}

int entry_change_tags(struct entry *entry, const char *present, const char *value, uint64_t tags)
{
	uint64_t original = original_tags(entry) ?: tags_before(entry);
	bool is_chosen = strcmp(present, value) == 0;

	if (tags >= original && !original_tags(entry))
		return is_chosen && entry->wanted ? 0 : entry_change(entry, present, value);
	tags = tags < original ? tags : original;

	/* The tags cannot be read back, but the watchdog deletes the record when it restores them.
	 */
	if (is_chosen && tags == entry->tags && access(entry->path, F_OK) == 0)
		return 0;

	json_put_count(entry->record, "version", JOURNAL_VERSION);
	json_put_count(entry->record, "tags", original);
	return switch_tags(entry, present, value, tags);
}

static int undo_tags(struct entry *entry, const char *present)
{
	const struct setting *setting = &entry->setting;
	bool has_scheduler = strcmp(present, NO_SCHEDULER) != 0, gets_scheduler;
	int err = 0;

	entry_reconcile(entry, present);
	gets_scheduler = strcmp(entry_original(entry), NO_SCHEDULER) != 0;
	if (has_scheduler && gets_scheduler)
		adopt_nr_requests(entry);

	/* For a death half-way. A full journal must not keep the gate closed, so this may fail. */
	entry->tags = 0;
	json_object_object_del(entry->record, "nr_requests");
	json_put_text(entry->record, "before", present);
	json_put_text(entry->record, "written", NO_SCHEDULER);
	file_replace(entry->path, json_line(entry->record));

	if (has_scheduler)
		err = setting_write(setting, NO_SCHEDULER);
	err = err ? err : tags_write(setting->folder, original_tags(entry));
	if (!err && gets_scheduler)
		err = setting_write(setting, entry_original(entry));
	err = err ? err : restore_tunables(entry);
	if (err && is_same_file(entry))
		return err;
	entry_discard(entry);
	return 1;
}

int entry_undo(struct entry *entry)
{
	const struct setting *setting = &entry->setting;
	AUTO_FREE char *present = is_same_file(entry) ? setting_read(setting) : NULL;
	bool changed = present && strcmp(present, entry_original(entry)) != 0;
	bool ours = changed && entry_reconcile(entry, present) &&
		    !(setting->kind == SETTING_CONTROLLER && setting_is_relied_on(setting));
	int err = 0;

	/* Descriptors or memory may be short. Only an fq can go without changing its identity. */
	if (!present && setting->kind != SETTING_FQ_LIMITS && is_same_file(entry))
		return fail(-EIO, "cannot read %s/%s to put it back", setting->folder,
			    setting->name);
	if (present && original_tags(entry))
		return undo_tags(entry, present);
	if (ours) {
		adopt_nr_requests(entry);

		/* A full journal must not keep the gate closed, so this may fail. */
		if (keep_read_ahead(entry))
			file_replace(entry->path, json_line(entry->record));
		err = setting_write(setting, entry_original(entry));
	}

	/* A controller cannot be disabled once someone has enabled it further down. */
	if (err == -EBUSY && setting->kind == SETTING_CONTROLLER)
		ours = false;
	else if (err && is_same_file(entry))
		return err;

	if (changed && !ours)
		log_line("left %s/%s as it is: someone else has changed it or relies on it",
			 setting->folder, setting->name);
	else if (present && restore_tunables(entry))
		return -EBUSY;
	entry_discard(entry);
	return ours;
}

void entry_discard(const struct entry *entry)
{
	unlink(entry->path);
}
