/* The keys of each section: from a value's text to the configuration. */
#pragma once

#include "base/text.h"
#include "config/config.h"

enum resource_key {
	RESOURCE_DEVICE,
	RESOURCE_GATE,
	RESOURCE_CONTROLLER,
	RESOURCE_FILTER,
	RESOURCE_PERIOD,
	RESOURCE_MAX_DELAY,
	RESOURCE_MAX,
	RESOURCE_RESET,
	RESOURCE_GAIN,
	RESOURCE_LOW,
	RESOURCE_HIGH,
	RESOURCE_ALLOCATOR,
	RESOURCE_LEARN_PERIOD,
	RESOURCE_LEARN_STEP,
	RESOURCE_LEARN_MEMORY,
	RESOURCE_LEARN_HISTORY,
	RESOURCE_LEARN_SEARCH,
	RESOURCE_KEYS,
};

enum class_key {
	CLASS_CGROUP,
	CLASS_UNIT,
	CLASS_CONTAINER,
	CLASS_POD,
	CLASS_MACHINE,
	CLASS_INITIATOR,
	CLASS_RESOURCE,
	CLASS_LATENCY,
	CLASS_SYNC_LATENCY,
	CLASS_MIN,
	CLASS_MAX,
	CLASS_WEIGHT,
	CLASS_KEYS,
};

/* Both give NULL past the last key. */
const char *resource_key_name(size_t key);
const char *class_key_name(size_t key);

int resource_set(struct resource_config *resource, enum resource_key key, const char *value);
int class_set(struct class_config *class, enum class_key key, const char *value);

/*
 * One cgroup, unit, initiator or guest (as in pod:UID), taken as it stands: spaces, commas and
 * quotes are part of it.
 */
int class_add_who(struct class_config *class, const char *who);

/* Adds each value of a list, separated by white space or commas. */
int strings_add_list(struct strings *strings, const char *list);

/* Of the quoted part that the text starts with, quotes included; 0 if there is none. */
size_t quoted_length(const char *text);

/* Strips one pair of quotes, in place. */
char *unquote(char *text);

/* Refuses a value that no quotes could enclose, and that `check` could not print. */
int check_quotable(const char *value);

/* Cuts "VALUE at TIME" after the value, and gives the time; or NULL if there is none. */
const char *cut_at(char *text);

/* Sets an enum to the index of a name, as text_choose() finds it. Gives 0 or a negative errno. */
#define CHOOSE(kind, word, name_at, what)                                                          \
	({                                                                                         \
		int chosen = text_choose(word, name_at, what, "");                                 \
		if (chosen >= 0)                                                                   \
			(kind) = (__typeof__(kind))chosen;                                         \
		chosen < 0 ? chosen : 0;                                                           \
	})
