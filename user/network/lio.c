/* The kernel's iSCSI target, from configfs. */
#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "network/exports.h"

#define TARGETS "/sys/kernel/config/target/iscsi"
#define MAX_ATTRIBUTE_BYTES 65536

/* The word after a label, or NULL. */
static char *word_after(const char *text, const char *label)
{
	const char *at = text ? strstr(text, label) : NULL;

	if (!at)
		return NULL;
	at += strlen(label);
	return must_format("%.*s", (int)strcspn(at, " \n"), at);
}

/* udev_path is only a note, and may be unset or stale. */
static char *backing_path(const char *store)
{
	AUTO_FREE char *info = file_attribute(store, "info");
	AUTO_FREE char *name = word_after(info, "iBlock device: ");
	const char *file = info ? strstr(info, "File: ") : NULL;
	const char *end = file ? strstr(file, "  Size: ") : NULL;

	if (name)
		return must_format("/dev/%s", name);
	if (end) {
		file += strlen("File: ");
		return must_format("%.*s", (int)(end - file), file);
	}
	return file_attribute(store, "udev_path");
}

/* A LUN holds one link: to its backstore, or in an ACL to the portal group's LUN. */
static char *linked_store(const char *lun)
{
	AUTO_CLOSEDIR DIR *folder = opendir(lun);

	for (const struct dirent *entry; (entry = folder_next(folder));) {
		AUTO_FREE char *link = must_format("%s/%s", lun, entry->d_name);

		if (entry->d_type == DT_LNK)
			return file_exists(link, "udev_path") ? must_strdup(link)
							      : linked_store(link);
	}
	return NULL;
}

static struct export *add_export(struct exports *exports, const char *group, const char *luns)
{
	struct export *export = export_add(exports, PROTOCOL_ISCSI);
	AUTO_GLOB glob_t portals = folder_glob(group, "np/*");
	AUTO_GLOB glob_t units = folder_glob(luns, "lun_*");

	for (size_t i = 0; i < portals.gl_pathc; i++) {
		struct endpoint portal;

		if (endpoint_parse(strrchr(portals.gl_pathv[i], '/') + 1, &portal))
			export_add_portal(export, &portal);
	}
	for (size_t i = 0; i < units.gl_pathc; i++) {
		AUTO_FREE char *store = linked_store(units.gl_pathv[i]);
		AUTO_FREE char *path = store ? backing_path(store) : NULL;

		if (path)
			export_add_volume(
				export,
				(uint32_t)strtoul(strrchr(units.gl_pathv[i], '_') + 1, NULL, 10),
				path);
	}
	return export;
}

/* An ACL's info has a line with the address of each connection. */
static void add_acl(struct exports *exports, const char *group, const char *acl)
{
	AUTO_FREE char *info = file_attribute(acl, "info");

	for (const char *line = info; line && (line = strstr(line, "   Address ")); line++) {
		AUTO_FREE char *address = word_after(line, "Address ");
		struct export *export = add_export(exports, group, acl);

		text_set(export->name, sizeof(export->name), "%s", strrchr(acl, '/') + 1);
		address_parse(address, &export->initiator);
	}
}

/* Sessions without an ACL are listed by name alone, with a newline and a zero after each. */
static void add_dynamic_sessions(struct exports *exports, const char *group, const char *luns)
{
	AUTO_FREE char *path = must_format("%s/dynamic_sessions", group);
	AUTO_FREE char *names = NULL;
	size_t length;

	if (file_read(path, MAX_ATTRIBUTE_BYTES, &names, &length))
		return;
	for (size_t at = 0, bytes; at < length; at += bytes + 1) {
		bytes = strcspn(names + at, "\n");
		if (bytes)
			text_set(add_export(exports, group, luns)->name, INITIATOR_NAME_BYTES,
				 "%.*s", (int)bytes, names + at);
	}
}

void find_lio(struct exports *exports)
{
	AUTO_GLOB glob_t groups = folder_glob(TARGETS, "*/tpgt_*");

	for (size_t i = 0; i < groups.gl_pathc; i++) {
		const char *group = groups.gl_pathv[i];
		AUTO_FREE char *luns = must_format("%s/lun", group);
		AUTO_GLOB glob_t acls = folder_glob(group, "acls/*");

		for (size_t j = 0; j < acls.gl_pathc; j++)
			add_acl(exports, group, acls.gl_pathv[j]);
		add_dynamic_sessions(exports, group, luns);
		add_export(exports, group, luns)->is_offer = true;
	}
}
