/* The checks that span several keys or sections. */
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/config.h"
#include "maps.h"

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
		if (resource->filter != FILTER_EWMA && resource->controller != CONTROLLER_PID)
			return fail(-EINVAL,
				    "[resource %s] has a filter, which needs controller = pid",
				    resource->name);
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

static bool resource_exists(const struct config *config, const char *name)
{
	for (size_t i = 0; i < config->resource_count; i++) {
		if (strcmp(config->resources[i].name, name) == 0)
			return true;
	}
	return false;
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
		if (!resource_exists(config, class->resources.items[i]))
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

int config_validate(const struct config *config, unsigned int *line)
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
	return err ? err : check_members(config, line);
}
