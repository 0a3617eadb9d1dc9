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

/* The outermost one with a name, since a tenant names the cgroups inside its own. Or NULL. */
static char *named_guest(const char *path, const struct guest_names *names)
{
	AUTO_FREE char *folders = must_strdup(path);
	struct guest guest;

	for (char *rest = folders, *folder; (folder = strsep(&rest, "/"));) {
		bool is_guest = guest_recognise(folder, &guest);

		for (enum guest_kind kind = 0; is_guest && kind < GUEST_KINDS; kind++) {
			const char *name = guest_names_find(names, kind, guest.ids[kind]);

			if (name)
				return must_format("%s:%s", guest_kind_name(kind), name);
		}
	}
	return NULL;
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
static char *name_from_path(const char *path)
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

char *cgroup_display_name(const char *path, const struct guest_names *names)
{
	return (names && names->count ? named_guest(path, names) : NULL) ?: name_from_path(path);
}
