#include "config/keys.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/address.h"

/* Below this, a period holds too few of the kernel's timer ticks for a gate to act. */
#define MIN_PERIOD_NS (10 * NSEC_PER_MSEC)
#define MAX_PERIOD_NS (60 * NSEC_PER_SEC)

#define MIN_WEIGHT 0.01
#define MAX_WEIGHT 10000

const char *resource_key_name(size_t key)
{
	static const char *const names[RESOURCE_KEYS] = {
		"device", "gate", "controller", "filter", "period", "max_delay", "max",
	};

	return key < RESOURCE_KEYS ? names[key] : NULL;
}

const char *class_key_name(size_t key)
{
	static const char *const names[CLASS_KEYS] = {
		"cgroup", "unit", "initiator", "resource", "latency", "min", "max", "weight",
	};

	return key < CLASS_KEYS ? names[key] : NULL;
}

bool class_key_repeats(enum class_key key)
{
	return key <= CLASS_LATENCY;
}

char *unquote(char *text)
{
	size_t length = strlen(text);

	if (length < 2 || !strchr("\"'", text[0]) || strchr(text + 1, text[0]) != text + length - 1)
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

/* A copy without doubled or trailing slashes. */
static char *tidy_path(const char *path)
{
	char *tidy = must_strdup(path), *end = tidy;

	for (; *path; path++) {
		if (*path != '/' || (path[1] != '/' && (path[1] || end == tidy)))
			*end++ = *path;
	}
	*end = '\0';
	return tidy;
}

static int set_period(struct resource_config *resource, const char *value)
{
	int err = parse_time(value, &resource->period_ns);

	if (!err && (resource->period_ns < MIN_PERIOD_NS || resource->period_ns > MAX_PERIOD_NS))
		return fail(-ERANGE, "\"%s\" is outside the range of 10ms to 60s", value);
	return err;
}

static int set_max_delay(struct resource_config *resource, const char *value)
{
	int err = parse_time(value, &resource->max_delay_ns);

	if (!err &&
	    (resource->max_delay_ns < NSEC_PER_USEC || resource->max_delay_ns > MAX_DELAY_NS))
		return fail(-ERANGE, "\"%s\" is outside the range of 1us to 1s", value);
	return err;
}

int resource_set(struct resource_config *resource, enum resource_key key, const char *value)
{
	int kind;

	switch (key) {
	case RESOURCE_DEVICE:
		if (strlen(value) >= PATH_MAX)
			return fail(-ENAMETOOLONG, "\"%.20s...\" is too long for a device", value);
		resource->device = tidy_path(value);
		return 0;
	case RESOURCE_GATE:
		kind = text_choose(value, gate_name, "gate", "");
		if (kind >= 0)
			resource->gate = (enum gate_kind)kind;
		return kind < 0 ? kind : 0;
	case RESOURCE_CONTROLLER:
		kind = text_choose(value, controller_name, "controller", "");
		if (kind >= 0)
			resource->controller = (enum controller_kind)kind;
		return kind < 0 ? kind : 0;
	case RESOURCE_FILTER:
		kind = text_choose(value, filter_name, "filter", "");
		if (kind >= 0)
			resource->filter = (enum filter_kind)kind;
		return kind < 0 ? kind : 0;
	case RESOURCE_MAX_DELAY:
		return set_max_delay(resource, value);
	case RESOURCE_PERIOD:
		return set_period(resource, value);
	default:
		return parse_rate(value, &resource->max);
	}
}

static int add_string(struct strings *strings, const char *text)
{
	if (strlen(text) >= PATH_MAX)
		return fail(-ENAMETOOLONG, "\"%.20s...\" is too long", text);
	if (strings_contain(strings, text))
		return fail(-EINVAL, "\"%s\" is listed twice", text);
	if (strings->count == MAX_VALUES_PER_KEY)
		return fail(-E2BIG, "more than the limit of %d values; use a glob",
			    MAX_VALUES_PER_KEY);
	*APPEND(strings->items, strings->count) = must_strdup(text);
	return 0;
}

static int class_add_cgroup(struct class_config *class, const char *pattern)
{
	static const char *const mounts[] = { "/sys/fs/cgroup/blkio/", "/sys/fs/cgroup/" };
	AUTO_FREE char *tidy = tidy_path(pattern);
	AUTO_FREE char *folder = must_format("%s/", tidy);
	const char *path = tidy;

	if (path[0] != '/')
		return fail(-EINVAL, "the cgroup \"%.64s\" must start with a slash", pattern);
	if (strstr(folder, "/../") || strstr(folder, "/./"))
		return fail(-EINVAL, "write the cgroup \"%.64s\" without . or ..", pattern);
	for (size_t i = 0; path == tidy && i < ARRAY_SIZE(mounts); i++) {
		if (strncmp(folder, mounts[i], strlen(mounts[i])) == 0)
			path += strlen(mounts[i]) - 1;
	}
	if (strlen(path) <= 1)
		return fail(-EINVAL, "the root cgroup holds every workload; name one below it");
	return add_string(&class->cgroups, path);
}

static int class_add_unit(struct class_config *class, const char *pattern)
{
	static const char *const endings[] = {
		".service", ".scope", ".slice", ".socket", ".mount", ".swap", "*",
	};

	if (strchr(pattern, '/'))
		return fail(-EINVAL, "\"%.64s\" is not a unit; a cgroup starts with a slash",
			    pattern);
	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		if (text_ends_with(pattern, endings[i]))
			return add_string(&class->units, pattern);
	}
	return fail(-EINVAL, "\"%.64s\" is not a unit; write it in full, as in %.64s.service",
		    pattern, pattern);
}

static int class_add_initiator(struct class_config *class, const char *text)
{
	AUTO_FREE char *pattern = NULL;
	int err = initiator_pattern_parse(text, &pattern);

	return err ? err : add_string(&class->initiators, pattern);
}

int class_add_who(struct class_config *class, const char *who)
{
	if (who[0] == '/')
		return class_add_cgroup(class, who);
	if (looks_like_initiator(who))
		return class_add_initiator(class, who);
	if (class_add_unit(class, who))
		return fail(-EINVAL, "\"%.64s\" is neither a cgroup like /db, %s", who,
			    "a unit like postgresql.service, an address nor an iSCSI name");
	return 0;
}

static int add_resource(struct class_config *class, const char *name)
{
	return add_string(&class->resources, name);
}

/* Values are separated by white space or commas; one in quotes may contain either. */
static int add_each(struct class_config *class, const char *list,
		    int (*add)(struct class_config *class, const char *value))
{
	static const char separators[] = " \t,";
	size_t added = 0;

	while (*(list += strspn(list, separators))) {
		const char *quote = strchr("\"'", *list) ? strchr(list + 1, *list) : NULL;
		size_t length = quote ? (size_t)(quote + 1 - list) : strcspn(list, separators);
		AUTO_FREE char *value = must_format("%.*s", (int)length, list);
		int err;

		if (!quote && strchr("\"'", *list))
			return fail(-EINVAL, "the quote in %.64s is not closed", list);
		err = add(class, unquote(value));
		if (err)
			return err;
		list += length;
		added++;
	}
	return added ? 0 : fail(-EINVAL, "the list is empty");
}

static int add_goal(struct class_config *class, const char *text)
{
	struct goal goal;
	int err = parse_goal(text, &goal);

	if (err)
		return err;
	for (size_t i = 0; i < class->goal_count; i++) {
		if (class->goals[i].percentile == goal.percentile)
			return fail(-EINVAL, "there is already a goal of %s; keep one",
				    spell_goal(&class->goals[i]).text);
	}
	if (class->goal_count == MAX_GOALS_PER_CLASS)
		return fail(-E2BIG, "more than the limit of %d goals", MAX_GOALS_PER_CLASS);
	class->goals[class->goal_count++] = goal;
	return 0;
}

/* A comma before a statistic separates goals; any other is a decimal comma. */
static int add_goals(struct class_config *class, const char *list)
{
	AUTO_FREE char *copy = must_strdup(list);
	char *goal = unquote(copy);

	for (char *comma = goal; (comma = strchr(comma, ',')); comma++) {
		int err;

		if (!isalpha((unsigned char)comma[1 + strspn(comma + 1, " \t")]))
			continue;
		*comma = '\0';
		err = add_goal(class, goal);
		if (err)
			return err;
		goal = comma + 1;
	}
	return add_goal(class, goal);
}

static int set_weight(struct class_config *class, const char *value)
{
	int err = parse_number(value, &class->weight);

	if (!err && (class->weight < MIN_WEIGHT || class->weight > MAX_WEIGHT))
		return fail(-ERANGE, "\"%s\" is outside the range of 0.01 to 10000", value);
	return err;
}

int class_set(struct class_config *class, enum class_key key, const char *value)
{
	AUTO_FREE char *copy = must_strdup(value);

	switch (key) {
	case CLASS_CGROUP:
		return add_each(class, value, class_add_cgroup);
	case CLASS_UNIT:
		return add_each(class, value, class_add_unit);
	case CLASS_INITIATOR:
		return add_each(class, value, class_add_initiator);
	case CLASS_RESOURCE:
		return add_each(class, value, add_resource);
	case CLASS_LATENCY:
		return add_goals(class, value);
	case CLASS_MIN:
		return parse_rate(unquote(copy), &class->min);
	case CLASS_MAX:
		return parse_rate(unquote(copy), &class->max);
	default:
		return set_weight(class, unquote(copy));
	}
}
