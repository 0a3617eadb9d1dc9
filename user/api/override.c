#include "api/override.h"

#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/guest.h"
#include "config/keys.h"

#define AUTO_CLASS __attribute__((cleanup(class_free)))

void override_reserve(struct config *config)
{
	for (size_t i = 0; i < MAX_OVERRIDE_CLASSES; i++)
		*APPEND(config->classes, config->class_count) = class_spare();
}

static int parse_delay(const char *limit, struct class_config *wanted)
{
	int err = parse_time(limit, &wanted->override_delay_ns);

	if (err)
		return err;
	if (!wanted->initiators.count)
		return fail(-EINVAL, "a delay is for initiators only; give a rate, as in 500iops");
	if (wanted->override_delay_ns > MAX_DELAY_NS)
		return fail(-ERANGE, "\"%s\" is longer than the longest delay, 1s", limit);
	return 0;
}

static int parse(const char *who, const char *limit, struct class_config *wanted)
{
	AUTO_FREE char *printable = text_printable(who);
	int err = class_add_who(wanted, who);

	if (err)
		return err;
	if (strcmp(who, printable) != 0)
		return fail(-EINVAL, "\"%.64s\" is not printable UTF-8", who);
	if (strcasecmp(limit, "off") == 0)
		return 0;
	if (strchr(limit, '/') || strcasestr(limit, "ps"))
		return parse_rate(limit, &wanted->override_rate);
	if (strpbrk(limit, "sS"))
		return parse_delay(limit, wanted);
	return fail(-EINVAL, "\"%.64s\" is no limit; write %s", limit,
		    "a rate like 500iops or 20MB/s, a delay like 5ms, or off");
}

int override_check(const char *who, const char *limit)
{
	AUTO_CLASS struct class_config wanted = {};

	return parse(who, limit, &wanted);
}

/* NULL unless the class names one thing. */
static const char *sole_pattern(const struct class_config *class)
{
	if (class->cgroups.count + class->units.count + class->initiators.count != 1)
		return NULL;
	if (class->cgroups.count)
		return class->cgroups.items[0];
	return class->units.count ? class->units.items[0] : class->initiators.items[0];
}

/* The class that is just this pattern everywhere, or else a spare one. NULL if none is left. */
static struct class_config *place_for(const struct config *config, const char *pattern)
{
	struct class_config *place = NULL;

	for (size_t id = 0; id < config->class_count; id++) {
		struct class_config *class = &config->classes[id];
		bool everywhere = !class->resources.count || config->resource_count == 1;

		if (class->origin == ORIGIN_POD)
			continue;
		if (everywhere && sole_pattern(class) && strcmp(sole_pattern(class), pattern) == 0)
			return class;
		if (!place && class->origin == ORIGIN_SPARE)
			place = class;
	}
	return place;
}

/* The end of a long pattern tells it from others best. */
static char *name_of(const char *pattern)
{
	AUTO_FREE char *brief = guest_abbreviate(pattern);
	size_t length = strlen(brief);
	const char *name = brief + (length > MAX_NAME_BYTES ? length - MAX_NAME_BYTES : 0);

	while ((*name & 0xc0) == 0x80)
		name++;
	return must_strdup(name);
}

/* Metrics and reloads go by a class's name. Its own place has none at this point. */
static char *unused_name(const struct config *config, const struct class_config *place,
			 const char *pattern)
{
	char *name = name_of(pattern);

	for (const struct class_config *class = config->classes;
	     class < config->classes + config->class_count; class ++) {
		if (class != place && strcmp(class->name, name) == 0) {
			AUTO_FREE char *marked =
				must_format("%s#%td", name, place - config->classes);

			free(name);
			return name_of(marked);
		}
	}
	return name;
}

int override_set(struct config *config, const char *who, const char *limit, size_t *class_id)
{
	AUTO_CLASS struct class_config wanted = { .origin = ORIGIN_LIMIT };
	int err = parse(who, limit, &wanted);
	bool lifts = wanted.override_rate.per_second == 0 && !wanted.override_delay_ns;
	struct class_config *class = err ? NULL : place_for(config, sole_pattern(&wanted));
	struct rate inherited;

	*class_id = 0;
	if (err || (!class && lifts))
		return err;
	if (!class)
		return fail(-E2BIG, "there are already %d manual limits; lift one with off",
			    MAX_OVERRIDE_CLASSES);

	*class_id = (size_t)(class - config->classes);
	if (class->origin == ORIGIN_CONFIGURED) {
		class->override_rate = wanted.override_rate;
		class->override_delay_ns = wanted.override_delay_ns;
		return 0;
	}
	inherited = class->max;
	class_free(class);
	if (lifts) {
		*class = class_spare();
		return 0;
	}
	wanted.max = inherited;
	wanted.name = unused_name(config, class, sole_pattern(&wanted));
	*class = wanted;
	wanted = (struct class_config){};
	return 0;
}
