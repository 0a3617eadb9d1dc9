/* A journal's record is refused with its file's name, or has all that undoing it needs. */
#include "journal/entry.h"
#include "support.h"

/* It must never be undone here: a record may name any file. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *path = as_file(data, size);
	struct entry entry;
	const struct setting *setting = &entry.setting;

	if (entry_load(&entry, path))
		REQUIRE(failure_names(path));
	else
		REQUIRE(setting_kind_name(setting->kind) && setting->folder && setting->name &&
			setting->key && setting->unset && entry_original(&entry));
	entry_free(&entry);
	return 0;
}
