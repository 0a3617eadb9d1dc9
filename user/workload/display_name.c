#include "workload/display_name.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "workload/guests.h"

/* As `limit` and `protect` take it. NULL if the folder is no guest's. */
static char *guest_name(const char *folder)
{
	struct guest guest;
	size_t kind = 0;
	AUTO_FREE char *who = NULL;

	if (!guest_recognise(folder, &guest))
		return NULL;
	while (!*guest.ids[kind])
		kind++;
	who = must_format("%s:%s", guest_kind_name(kind), guest.ids[kind]);
	return guest_abbreviate(who);
}

/* A slice only groups units, and says less than whatever is in it. */
static bool is_unit(const char *folder)
{
	static const char *const suffixes[] = { ".service", ".scope", ".socket", ".mount",
						".swap" };

	for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
		if (text_ends_with(folder, suffixes[i]))
			return true;
	}
	return false;
}

/* A guest comes before a unit, since a container may have units of its own. */
char *cgroup_display_name(const char *path)
{
	AUTO_FREE char *folders = must_strdup(path);
	const char *unit = NULL, *last = NULL;

	for (char *slash; (slash = strrchr(folders, '/')); *slash = '\0') {
		const char *folder = slash + 1;
		char *guest = guest_name(folder);

		if (guest)
			return guest;
		if (!last && *folder)
			last = folder;
		if (!unit && is_unit(folder))
			unit = folder;
	}
	return must_strdup(unit ?: last ?: path);
}
