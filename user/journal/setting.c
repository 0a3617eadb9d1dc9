#include "journal/setting.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "journal/tc_setting.h"

/*
 * Recent kernels refuse a scheduler or nr_requests while another disk of the same SCSI host is
 * changing its own, which lasts as long as that disk takes to drain.
 */
#define FIRST_BUSY_PAUSE_US 2000
#define LAST_BUSY_PAUSE_US 1024000

const char *setting_kind_name(size_t kind)
{
	static const char *const names[SETTING_KINDS] = {
		"plain",      "queue_depth", "scheduler", "device_line",
		"controller", "interface",   "fq_limits",
	};

	return kind < SETTING_KINDS ? names[kind] : NULL;
}

static char *device_line(const struct setting *setting, char *content)
{
	size_t length = strlen(setting->key);

	for (char *line; (line = strsep(&content, "\n"));) {
		if (strncmp(line, setting->key, length) == 0 && line[length] == ' ')
			return must_strdup(text_trim(line + length));
	}
	return must_strdup(setting->unset);
}

static bool is_file(const struct setting *setting)
{
	return setting->kind != SETTING_INTERFACE && setting->kind != SETTING_FQ_LIMITS;
}

static char *read_file(const struct setting *setting)
{
	AUTO_FREE char *content = file_attribute(setting->folder, setting->name);
	const char *bracket = content ? strchr(content, '[') : NULL;

	if (!content)
		return NULL;
	if (setting->kind == SETTING_DEVICE_LINE)
		return device_line(setting, content);
	if (setting->kind == SETTING_CONTROLLER)
		return must_strdup(text_has_word(content, setting->key) ? "+" : "-");
	if (setting->kind == SETTING_SCHEDULER && bracket)
		return must_format("%.*s", (int)strcspn(bracket + 1, "]"), bracket + 1);

	/* md shows "1000 (system)" for what is written as "system", and else "1000 (local)". */
	if (strncmp(setting->name, SYNC_SPEED_FILES, strlen(SYNC_SPEED_FILES)) == 0)
		return strstr(content, "system")
			       ? must_strdup("system")
			       : must_format("%.*s", (int)strcspn(content, " "), content);
	return must_strdup(content);
}

char *setting_read(const struct setting *setting)
{
	return is_file(setting) ? read_file(setting) : tc_setting_read(setting);
}

static int write_when_free(const char *path, const char *text)
{
	int err = file_write(path, text);

	for (useconds_t pause_us = FIRST_BUSY_PAUSE_US;
	     err == -EBUSY && pause_us <= LAST_BUSY_PAUSE_US; pause_us *= 2) {
		usleep(pause_us);
		err = file_write(path, text);
	}
	return err;
}

int setting_write(const struct setting *setting, const char *value)
{
	AUTO_FREE char *path = must_format("%s/%s", setting->folder, setting->name);
	AUTO_FREE char *text = NULL;

	if (!is_file(setting))
		return tc_setting_write(setting, value);

	/* io.cost takes any figure after "ctrl=auto" as a switch to "ctrl=user". */
	if (setting->kind == SETTING_DEVICE_LINE)
		text = must_format("%s %s%s", setting->key, value,
				   text_has_word(value, "ctrl=auto") ? " ctrl=auto" : "");
	else if (setting->kind == SETTING_CONTROLLER)
		text = must_format("%s%s", value, setting->key);

	/* From a controller, EBUSY is a verdict on the tree of cgroups, which waiting does not
	 * change. */
	if (setting->kind == SETTING_CONTROLLER)
		return file_write(path, text);
	return write_when_free(path, text ? text : value);
}

uint64_t setting_inode(const struct setting *setting)
{
	AUTO_FREE char *path = must_format("%s/%s", setting->folder, setting->name);
	struct stat info;

	if (!is_file(setting))
		return tc_setting_identity(setting);
	if (stat(path, &info) == 0)
		return info.st_ino;
	return errno == ENOMEM ? INODE_UNKNOWN : 0;
}

bool setting_agrees(const struct setting *setting, const char *read, const char *written)
{
	/* Only iopace makes what is read there. */
	if (setting->kind == SETTING_INTERFACE)
		return true;

	/* After "queue full", SCSI lowers the depth, and ramps it up to the last one written. */
	if (setting->kind == SETTING_QUEUE_DEPTH)
		return strtoull(read, NULL, 10) <= strtoull(written, NULL, 10);
	return strcmp(read, written) == 0;
}

/* The word of a line that has the same key as this one, or NULL. */
static const char *same_key(const char *line, const char *word)
{
	size_t length = strcspn(word, "=") + 1;

	for (; line; line = strchr(line, ' ')) {
		line += *line == ' ';
		if (strncmp(line, word, length) == 0)
			return line;
	}
	return NULL;
}

char *setting_without(const char *present, const char *written, const char *original)
{
	size_t size = strlen(present) + strlen(original) + 2;
	AUTO_FREE char *words = must_strdup(present);
	char *rest = words, *line;

	if (!strchr(present, '=') || !written)
		return NULL;
	line = must_calloc(size, 1);
	for (const char *word; (word = strsep(&rest, " "));) {
		const char *kept = text_has_word(written, word) ? same_key(original, word) : word;

		if (kept)
			text_append(line, size, "%s%.*s", *line ? " " : "", (int)strcspn(kept, " "),
				    kept);
	}
	return line;
}

bool setting_is_relied_on(const struct setting *controller)
{
	static const char *const files[] = { "io.max", "io.latency", "io.weight", "io.bfq.weight" };
	AUTO_CLOSEDIR DIR *children = opendir(controller->folder);

	for (const struct dirent *entry; (entry = folder_next(children));) {
		AUTO_FREE char *child = must_format("%s/%s", controller->folder, entry->d_name);

		for (size_t i = 0; i < ARRAY_SIZE(files) && entry->d_type == DT_DIR; i++) {
			AUTO_FREE char *value = file_attribute(child, files[i]);

			if (value && *value && strcmp(value, "default 100") != 0)
				return true;
		}
	}
	return false;
}
