#include "config/keys.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/address.h"
#include "config/guest.h"

/* Below this, a period holds too few of the kernel's timer ticks for a gate to act. */
#define MIN_PERIOD_NS (10 * NSEC_PER_MSEC)
#define MAX_PERIOD_NS (60 * NSEC_PER_SEC)

#define MIN_GAIN 1e-6
#define MAX_GAIN 1e9

#define MIN_LEARN_PERIOD_NS (100 * NSEC_PER_MSEC)
#define MIN_LEARN_STEP 0.01
#define MAX_LEARN_STEP 0.25
#define MAX_LEARN_MEMORY 0.99
#define MAX_LEARN_HISTORY 32

const char *resource_key_name(size_t key)
{
	static const char *const names[RESOURCE_KEYS] = {
		"device",	 "gate",	 "controller",	 "filter",     "period",
		"max_delay",	 "max",		 "reset",	 "gain",       "low",
		"high",		 "allocator",	 "learn_period", "learn_step", "learn_memory",
		"learn_history", "learn_search",
	};

	return key < RESOURCE_KEYS ? names[key] : NULL;
}

const char *class_key_name(size_t key)
{
	static const char *const names[CLASS_KEYS] = {
		"cgroup",   "unit",    "container",    "pod", "machine", "initiator",
		"resource", "latency", "sync_latency", "min", "max",	 "weight",
	};

	return key < CLASS_KEYS ? names[key] : NULL;
}

size_t quoted_length(const char *text)
{
	const char *closing = *text == '"' || *text == '\'' ? strchr(text + 1, *text) : NULL;

	return closing ? (size_t)(closing + 1 - text) : 0;
}

char *unquote(char *text)
{
	size_t length = quoted_length(text);

	if (!length || text[length])
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

int check_quotable(const char *value)
{
	if (strchr(value, '"') && strchr(value, '\''))
		return fail(-EINVAL, "%.64s has both kinds of quote in it; keep to one", value);
	return 0;
}

const char *cut_at(char *text)
{
	for (char *at = text; (at = strcasestr(at, "at")); at++) {
		if (at > text && isspace((unsigned char)at[-1]) && isspace((unsigned char)at[2])) {
			*at = '\0';
			text_trim(text);
			return text_trim(at + 2);
		}
	}
	return NULL;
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

static int set_gain(struct resource_config *resource, const char *value)
{
	int err = parse_number(value, &resource->gain_per_ms);

	if (!err && (resource->gain_per_ms < MIN_GAIN || resource->gain_per_ms > MAX_GAIN))
		return fail(-ERANGE, "\"%s\" is outside the range of 0.000001 to 1000000000",
			    value);
	return err;
}

static int set_point(struct load_point *point, const char *value)
{
	AUTO_FREE char *rate_text = must_strdup(value);
	const char *time_text = cut_at(rate_text);
	struct rate rate = {};
	int err;

	if (!time_text)
		return fail(-EINVAL, "write a rate and its latency, as in 1800iops at 4ms");
	err = parse_rate(rate_text, &rate);
	if (!err && rate.unit != RATE_IOPS)
		return fail(-EINVAL, "\"%s\" is not in iops", rate_text);
	point->iops = rate.per_second;
	return err ? err
		   : parse_time_within(time_text, NSEC_PER_USEC, 60 * NSEC_PER_SEC,
				       &point->latency_ns);
}

static int set_learning(struct learning_config *learning, enum resource_key key, const char *value)
{
	switch (key) {
	case RESOURCE_LEARN_PERIOD:
		return parse_time_within(value, MIN_LEARN_PERIOD_NS, MAX_TIME_NS,
					 &learning->period_ns);
	case RESOURCE_LEARN_STEP:
		return parse_percentage(value, MIN_LEARN_STEP, MAX_LEARN_STEP, &learning->step);
	case RESOURCE_LEARN_MEMORY:
		return parse_percentage(value, 0, MAX_LEARN_MEMORY, &learning->memory);
	case RESOURCE_LEARN_HISTORY:
		return parse_count(value, 0, MAX_LEARN_HISTORY, &learning->history);
	default:
		return CHOOSE(learning->search, value, search_name, "search");
	}
}

int resource_set(struct resource_config *resource, enum resource_key key, const char *value)
{
	switch (key) {
	case RESOURCE_DEVICE:
		if (strlen(value) >= PATH_MAX)
			return fail(-ENAMETOOLONG, "\"%.20s...\" is too long for a device", value);
		resource->device = tidy_path(value);
		return 0;
	case RESOURCE_GATE:
		return CHOOSE(resource->gate, value, gate_name, "gate");
	case RESOURCE_CONTROLLER:
		return CHOOSE(resource->controller, value, controller_name, "controller");
	case RESOURCE_FILTER:
		return CHOOSE(resource->filter, value, filter_name, "filter");
	case RESOURCE_MAX_DELAY:
		return parse_time_within(value, NSEC_PER_USEC, MAX_DELAY_NS,
					 &resource->max_delay_ns);
	case RESOURCE_PERIOD:
		return parse_time_within(value, MIN_PERIOD_NS, MAX_PERIOD_NS, &resource->period_ns);
	case RESOURCE_MAX:
		return parse_rate(value, &resource->max);
	case RESOURCE_RESET:
		return CHOOSE(resource->reset, value, reset_name, "reset law");
	case RESOURCE_GAIN:
		return set_gain(resource, value);
	case RESOURCE_LOW:
		return set_point(&resource->low, value);
	case RESOURCE_HIGH:
		return set_point(&resource->high, value);
	case RESOURCE_ALLOCATOR:
		return CHOOSE(resource->allocator, value, allocator_name, "allocator");
	default:
		return set_learning(&resource->learning, key, value);
	}
}

static int add_string(struct strings *strings, const char *text)
{
	if (strlen(text) >= PATH_MAX)
		return fail(-ENAMETOOLONG, "\"%.20s...\" is too long", text);
	if (strings_contain(strings, text))
		return fail(-EINVAL, "\"%.256s\" is listed twice; keep one", text);
	if (strings->count == MAX_VALUES_PER_KEY)
		return fail(-E2BIG, "more than the limit of %d values; use a glob",
			    MAX_VALUES_PER_KEY);
	*APPEND(strings->items, strings->count) = must_strdup(text);
	return 0;
}

static int add_cgroup(struct strings *cgroups, const char *pattern)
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
	return add_string(cgroups, path);
}

static int add_unit(struct strings *units, const char *pattern)
{
	static const char *const endings[] = {
		".service", ".scope", ".slice", ".socket", ".mount", ".swap", "*",
	};
	const char *dot = strrchr(pattern, '.');
	size_t stem_bytes = strlen(pattern);
	enum guest_kind kind;

	if (guest_split(pattern, &kind))
		return fail(-EINVAL, "\"%.64s\" is not a unit; use the key %s", pattern,
			    guest_kind_name(kind));
	if (strchr(pattern, '/'))
		return fail(-EINVAL, "\"%.64s\" is not a unit; a cgroup starts with a slash",
			    pattern);
	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		if (text_ends_with(pattern, endings[i]))
			return add_string(units, pattern);
	}
	if (dot && (strcasecmp(dot, ".service") == 0 || strcasecmp(dot, ".timer") == 0))
		stem_bytes = (size_t)(dot - pattern);
	return fail(-EINVAL,
		    "\"%.64s\" is not a unit that runs; write it in full, as in %.*s.service",
		    pattern, stem_bytes < 64 ? (int)stem_bytes : 64, pattern);
}

static int add_guest(struct strings *units, enum guest_kind kind, const char *text)
{
	AUTO_FREE char *pattern = NULL;
	int err = guest_pattern_parse(kind, text, &pattern);

	return err ? err : add_string(units, pattern);
}

static int add_container(struct strings *units, const char *id)
{
	return add_guest(units, GUEST_CONTAINER, id);
}

static int add_pod(struct strings *units, const char *uid)
{
	return add_guest(units, GUEST_POD, uid);
}

static int add_machine(struct strings *units, const char *name)
{
	return add_guest(units, GUEST_MACHINE, name);
}

static int add_initiator(struct strings *initiators, const char *text)
{
	AUTO_FREE char *pattern = NULL;
	int err = initiator_pattern_parse(text, &pattern);

	return err ? err : add_string(initiators, pattern);
}

int class_add_who(struct class_config *class, const char *who)
{
	enum guest_kind kind;
	const char *guest = guest_split(who, &kind);

	if (guest)
		return add_guest(&class->units, kind, guest);
	if (who[0] == '/')
		return add_cgroup(&class->cgroups, who);
	if (looks_like_initiator(who))
		return add_initiator(&class->initiators, who);
	if (add_unit(&class->units, who))
		return fail(
			-EINVAL, "\"%.64s\" is neither a cgroup like /db, %s", who,
			"a unit like mariadb.service, container:NAME, pod:NAMESPACE/NAME, machine:NAME, "
			"an address nor an iSCSI name");
	return 0;
}

/* Values are separated by white space or commas; one in quotes may contain either. */
static int add_each(struct strings *strings, const char *list,
		    int (*add)(struct strings *strings, const char *value))
{
	static const char separators[] = " \t,";
	size_t added = 0;

	while (*(list += strspn(list, separators))) {
		size_t length = quoted_length(list) ?: strcspn(list, separators);
		AUTO_FREE char *value = must_format("%.*s", (int)length, list);
		const char *bare = unquote(value);
		int err;

		if (!quoted_length(list) && strchr("\"'", *list))
			return fail(-EINVAL, "the quote in %.64s is not closed", list);
		err = check_quotable(bare) ?: add(strings, bare);
		if (err)
			return err;
		list += length;
		added++;
	}
	return added ? 0 : fail(-EINVAL, "the list is empty");
}

int strings_add_list(struct strings *strings, const char *list)
{
	return add_each(strings, list, add_string);
}

static void drop_implied_goal(struct class_config *class)
{
	size_t kept = 0;

	for (size_t i = 0; i < class->goal_count; i++) {
		if (!class->goals[i].is_sync)
			class->goals[kept++] = class->goals[i];
	}
	class->goal_count = kept;
	class->has_implied_goal = false;
}

static int add_goal(struct class_config *class, const char *text, bool is_sync)
{
	struct goal goal = { DERIVED_PERCENTILE, UNDERIVED_NS, .is_derived = true };
	size_t alike = 0;
	int err = 0;

	if (strcasecmp(text, "auto") != 0) {
		goal = (struct goal){};
		err = parse_goal(text, &goal);
	}
	if (err)
		return err;
	if (is_sync && class->has_implied_goal)
		drop_implied_goal(class);
	goal.is_sync = is_sync;
	for (size_t i = 0; i < class->goal_count; i++) {
		if (class->goals[i].is_sync != is_sync)
			continue;
		alike++;
		if (class->goals[i].percentile == goal.percentile)
			return fail(-EINVAL, "there is already a goal of %s; keep one",
				    spell_goal(&class->goals[i]).text);
	}
	if (alike == MAX_GOALS_PER_KEY)
		return fail(-E2BIG, "more than the limit of %d goals", MAX_GOALS_PER_KEY);
	class->goals[class->goal_count++] = goal;
	if (goal.is_derived && !class_sync_goal_ns(class)) {
		goal.is_sync = class->has_implied_goal = true;
		class->goals[class->goal_count++] = goal;
	}
	return 0;
}

static int add_goals(struct class_config *class, const char *list, bool is_sync)
{
	static const char separators[] = " \t,";
	int err = 0;

	if (!list[strspn(list, separators)])
		return fail(-EINVAL, "there is no goal; write one like p99=5ms");
	while (!err && *(list += strspn(list, separators))) {
		size_t quoted = quoted_length(list), length = quoted ?: goal_length(list);
		AUTO_FREE char *goal = must_format("%.*s", (int)length, list);

		err = quoted ? add_goals(class, unquote(goal), is_sync)
			     : add_goal(class, goal, is_sync);
		list += length;
	}
	return err;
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
		return add_each(&class->cgroups, value, add_cgroup);
	case CLASS_UNIT:
		return add_each(&class->units, value, add_unit);
	case CLASS_CONTAINER:
		return add_each(&class->units, value, add_container);
	case CLASS_POD:
		return add_each(&class->units, value, add_pod);
	case CLASS_MACHINE:
		return add_each(&class->units, value, add_machine);
	case CLASS_INITIATOR:
		return add_each(&class->initiators, unquote(copy), add_initiator);
	case CLASS_RESOURCE:
		return strings_add_list(&class->resources, value);
	case CLASS_LATENCY:
	case CLASS_SYNC_LATENCY:
		return add_goals(class, value, key == CLASS_SYNC_LATENCY);
	case CLASS_MIN:
		return parse_rate(unquote(copy), &class->min);
	case CLASS_MAX:
		return parse_rate(unquote(copy), &class->max);
	default:
		return set_weight(class, unquote(copy));
	}
}
