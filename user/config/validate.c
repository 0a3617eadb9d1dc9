/* The checks that span several keys or sections. */
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/bands.h"
#include "maps.h"

/* With steps of 5%, that is 231 allocations to try in each of 64 states. */
#define MAX_EXHAUSTIVE_CLASSES 3

/* A text that only one section may claim on a resource. */
struct claim {
	const char *text;
	size_t section;
};

static int by_text_then_section(const void *left, const void *right)
{
	const struct claim *a = left, *b = right;
	int order = strcmp(a->text, b->text);

	return order ? order : (a->section > b->section) - (a->section < b->section);
}

static int needs(const struct resource_config *resource, const char *what, const char *setting)
{
	return fail(-EINVAL, "[resource %s] has %s, which needs %s", resource->name, what, setting);
}

static int check_tuning(const struct resource_config *resource)
{
	enum controller_kind controller = resource->controller;
	const struct load_point *low = &resource->low, *high = &resource->high;

	if (resource->filter != FILTER_EWMA && controller != CONTROLLER_PID)
		return needs(resource, "a filter", "controller = pid");
	if (resource->reset != RESET_PROBE && controller != CONTROLLER_ADAPTIVE)
		return needs(resource, "a reset law", "controller = adaptive");
	if (resource->gain_per_ms > 0 && controller != CONTROLLER_INTEGRAL &&
	    controller != CONTROLLER_AUTOGAIN)
		return needs(resource, "a gain", "controller = integral or autogain");
	if (!low->latency_ns && !high->latency_ns)
		return 0;
	if (controller != CONTROLLER_AUTOGAIN)
		return needs(resource, "low or high", "controller = autogain");
	if (!low->latency_ns || low->iops >= high->iops || low->latency_ns >= high->latency_ns)
		return needs(resource, "low or high",
			     "both, with high above low in rate and latency");
	return 0;
}

static int check_learning(const struct config *config, const struct resource_config *resource)
{
	const struct learning_config *learning = &resource->learning;
	size_t learners = 0;

	if (resource->allocator != ALLOCATOR_LEARNING &&
	    (learning->period_ns != default_learning.period_ns ||
	     learning->step != default_learning.step ||
	     learning->search != default_learning.search ||
	     learning->memory != default_learning.memory ||
	     learning->history != default_learning.history))
		return needs(resource, "a learn_ key", "allocator = learning");
	if (learning->search != SEARCH_EXHAUSTIVE)
		return 0;
	for (size_t id = 0; id < config->class_count; id++)
		learners += config->classes[id].goal_count &&
			    class_applies(&config->classes[id], resource);
	if (learners > MAX_EXHAUSTIVE_CLASSES || learning->step < default_learning.step)
		return needs(resource, "an exhaustive search",
			     "at most 3 classes with goals, and a step of 5% or more");
	return 0;
}

static int check_resources(const struct config *config, unsigned int *line)
{
	AUTO_FREE struct claim *claims = must_calloc(config->resource_count, sizeof(*claims));

	if (!config->resource_count)
		return fail(-EINVAL, "there is no resource; add [resource NAME] with a device");
	for (size_t i = 0; i < config->resource_count; i++) {
		const struct resource_config *resource = &config->resources[i];

		*line = resource->line;
		if (!resource->device)
			return fail(-EINVAL, "[resource %s] has no device; add device = /dev/...",
				    resource->name);
		if (check_tuning(resource) || check_learning(config, resource))
			return -EINVAL;
		claims[i] = (struct claim){ resource->device, i };
	}
	qsort(claims, config->resource_count, sizeof(*claims), by_text_then_section);
	for (size_t i = 1; i < config->resource_count; i++) {
		*line = config->resources[claims[i].section].line;
		if (strcmp(claims[i - 1].text, claims[i].text) == 0)
			return fail(-EINVAL, "%s is already the device of [resource %s]",
				    claims[i].text, config->resources[claims[i - 1].section].name);
	}
	return 0;
}

static int check_class(const struct config *config, size_t id)
{
	const struct class_config *class = &config->classes[id];
	bool has_members = class->cgroups.count || class->units.count || class->initiators.count;

	if (id == CLASS_OTHER && (has_members || class->resources.count))
		return fail(-EINVAL, "[class other] is whatever matches no class; %s",
			    "it takes no cgroup, unit, initiator or resource");
	if (id != CLASS_OTHER && !has_members)
		return fail(-EINVAL,
			    "[class %s] matches nothing; add a cgroup, a unit or an initiator",
			    class->name);
	if (class->max.per_second > 0 && class->min.unit == class->max.unit &&
	    class->min.per_second > class->max.per_second)
		return fail(-EINVAL, "in [class %s], min %s is above max %s", class->name,
			    spell_rate(&class->min).text, spell_rate(&class->max).text);
	for (size_t i = 0; i < class->resources.count; i++) {
		if (!config_find_resource(config, class->resources.items[i]))
			return fail(-EINVAL, "[class %s] names the resource \"%s\", but %s",
				    class->name, class->resources.items[i],
				    "no section has that name");
	}
	return 0;
}

static bool share_a_resource(const struct class_config *a, const struct class_config *b)
{
	for (size_t i = 0; i < a->resources.count; i++) {
		if (strings_contain(&b->resources, a->resources.items[i]))
			return true;
	}
	return !a->resources.count || !b->resources.count;
}

static int check_members(const struct config *config, unsigned int *line)
{
	AUTO_FREE struct claim *claims = NULL;
	size_t count = 0;

	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];

		for (size_t i = 0; i < class->cgroups.count; i++)
			*APPEND(claims, count) = (struct claim){ class->cgroups.items[i], id };
		for (size_t i = 0; i < class->units.count; i++)
			*APPEND(claims, count) = (struct claim){ class->units.items[i], id };
		for (size_t i = 0; i < class->initiators.count; i++)
			*APPEND(claims, count) = (struct claim){ class->initiators.items[i], id };
	}
	if (count)
		qsort(claims, count, sizeof(*claims), by_text_then_section);
	for (size_t i = 1; i < count; i++) {
		const struct class_config *class = &config->classes[claims[i].section];

		*line = class->line;
		for (size_t j = i; j-- && strcmp(claims[j].text, claims[i].text) == 0;) {
			const struct class_config *earlier = &config->classes[claims[j].section];

			if (share_a_resource(class, earlier))
				return fail(-EINVAL, "%s is in both [class %s] and [class %s]",
					    claims[i].text, earlier->name, class->name);
		}
	}
	return 0;
}

static int check_minimums(const struct config *config, const struct resource_config *resource)
{
	struct rate promised = { .unit = resource->max.unit };

	if (resource->max.per_second == 0)
		return 0;
	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];

		if (class->min.unit == promised.unit && class_applies(class, resource))
			promised.per_second += class->min.per_second;
	}
	if (promised.per_second > resource->max.per_second)
		return fail(-EINVAL,
			    "the classes' mins add up to %s, above the max of [resource %s]",
			    spell_rate(&promised).text, resource->name);
	return 0;
}

int config_validate(struct config *config, unsigned int *line)
{
	int err;

	*line = 0;
	err = check_resources(config, line);
	for (size_t id = 0; !err && id < config->class_count; id++) {
		*line = config->classes[id].line;
		err = check_class(config, id);
	}
	for (size_t i = 0; !err && i < config->resource_count; i++) {
		*line = config->resources[i].line;
		err = check_minimums(config, &config->resources[i]);
	}
	err = err ? err : bands_validate(config, line);
	return err ? err : check_members(config, line);
}
