#include "config/guest.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

#define HEX_DIGITS "0123456789abcdef"

/* A static pod's UID is a hash, without hyphens. */
#define POD_UID_DIGITS 32
#define UUID_SHAPE "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"

const char *guest_kind_name(size_t kind)
{
	static const char *const names[GUEST_KINDS] = { "container", "pod", "machine" };

	return kind < GUEST_KINDS ? names[kind] : NULL;
}

const char *guest_split(const char *text, enum guest_kind *kind)
{
	for (*kind = 0; *kind < GUEST_KINDS; ++*kind) {
		size_t length = strlen(guest_kind_name(*kind));

		if (strncasecmp(text, guest_kind_name(*kind), length) == 0 && text[length] == ':')
			return text + length + 1;
	}
	return NULL;
}

char *machine_name_reduce(const char *name)
{
	char *reduced = must_calloc(strlen(name) + 1, 1), *end = reduced;

	/*
	 * It makes a host name: no other characters, and one separator at most between two words.
	 */
	for (; *name; name++) {
		bool follows_word = end > reduced && !strchr(".-", end[-1]);

		if (isalnum((unsigned char)*name) || strchr(follows_word ? "*?.-" : "*?", *name))
			*end++ = *name;
	}
	if (end > reduced && strchr(".-", end[-1]))
		end[-1] = '\0';
	return reduced;
}

/* systemd's names have _ where a UID has a hyphen. */
static char *canonical_id(const char *text)
{
	char *id = must_strdup(text);

	for (char *at = id; *at; at++)
		*at = (char)(*at == '_' ? '-' : tolower((unsigned char)*at));
	return id;
}

static bool is_container_id(const char *id)
{
	size_t digits = strspn(id, HEX_DIGITS);

	return !id[digits] && digits >= SHORT_CONTAINER_ID_DIGITS && digits <= CONTAINER_ID_DIGITS;
}

static bool is_pod_uid(const char *uid)
{
	AUTO_FREE char *shape = must_strdup(uid);

	for (char *at = shape; *at; at++) {
		if (*at != '-')
			*at = strchr(HEX_DIGITS, *at) ? 'x' : '?';
	}
	return strcmp(shape, UUID_SHAPE) == 0 ||
	       (strspn(shape, "x") == POD_UID_DIGITS && !shape[POD_UID_DIGITS]);
}

int guest_pattern_parse(enum guest_kind kind, const char *text, char **pattern)
{
	AUTO_FREE char *id = kind == GUEST_MACHINE ? machine_name_reduce(text) : canonical_id(text);
	bool is_all = strcmp(text, "*") == 0;

	if (kind == GUEST_CONTAINER && !is_all && !is_container_id(id))
		return fail(-EINVAL, "\"%.70s\" is not a container's id; %s", text,
			    "write the 12 or more hexadecimal digits of docker ps or podman ps");
	if (kind == GUEST_POD && !is_all && !is_pod_uid(id))
		return fail(-EINVAL, "\"%.64s\" is not a pod's UID; %s", text,
			    "kubectl get pod NAME -o jsonpath='{.metadata.uid}' prints it");
	if (kind == GUEST_MACHINE && strchr(text, '['))
		return fail(-EINVAL,
			    "\"%.64s\" has a bracket; a machine's only wildcards are * and ?",
			    text);
	if (!*id)
		return fail(-EINVAL,
			    "libvirt keeps nothing of the name \"%.64s\" in a cgroup's; %s", text,
			    "name the cgroup itself");
	*pattern = must_format("%s:%s", guest_kind_name(kind), id);
	return 0;
}

char *guest_abbreviate(const char *who)
{
	enum guest_kind kind;
	const char *id = guest_split(who, &kind);

	if (!id || kind != GUEST_CONTAINER)
		return must_strdup(who);
	return must_format("%.*s", (int)(id - who) + SHORT_CONTAINER_ID_DIGITS, who);
}
