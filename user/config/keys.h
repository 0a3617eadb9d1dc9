/* The keys of each section: from a value's text to the configuration. */
#pragma once

#include "config/config.h"

enum resource_key {
	RESOURCE_DEVICE,
	RESOURCE_GATE,
	RESOURCE_CONTROLLER,
	RESOURCE_FILTER,
	RESOURCE_PERIOD,
	RESOURCE_MAX_DELAY,
	RESOURCE_MAX,
	RESOURCE_KEYS,
};

enum class_key {
	CLASS_CGROUP,
	CLASS_UNIT,
	CLASS_INITIATOR,
	CLASS_RESOURCE,
	CLASS_LATENCY,
	CLASS_MIN,
	CLASS_MAX,
	CLASS_WEIGHT,
	CLASS_KEYS,
};

/* Both give NULL past the last key. */
const char *resource_key_name(size_t key);
const char *class_key_name(size_t key);

/* Whether a second line with this key adds to the first. */
bool class_key_repeats(enum class_key key);

int resource_set(struct resource_config *resource, enum resource_key key, const char *value);
int class_set(struct class_config *class, enum class_key key, const char *value);

/* One cgroup, unit or initiator, taken as it stands: spaces, commas and quotes are part of it. */
int class_add_who(struct class_config *class, const char *who);

/* Strips one pair of quotes, in place. */
char *unquote(char *text);
