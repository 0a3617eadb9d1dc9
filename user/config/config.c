#include "config/config.h"

#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#define DEFAULT_PERIOD_NS (100 * NSEC_PER_MSEC)

/* Against one neighbour, a class with a goal may take four fifths before it has to queue. */
#define DEFAULT_GOAL_WEIGHT 4
#define DEFAULT_WEIGHT 1

/* What Sundaram and Shenoy (2003) recommend. */
const struct learning_config default_learning = {
	.period_ns = 5 * NSEC_PER_SEC,
	.step = 0.05,
	.memory = 0.5,
	.history = 5,
};

const char *controller_name(size_t kind)
{
	static const char *const names[CONTROLLER_KINDS] = { "adaptive", "integral", "pid",
							     "autogain" };

	return kind < CONTROLLER_KINDS ? names[kind] : NULL;
}

const char *filter_name(size_t kind)
{
	static const char *const names[FILTER_KINDS] = { "ewma", "median" };

	return kind < FILTER_KINDS ? names[kind] : NULL;
}

const char *allocator_name(size_t kind)
{
	static const char *const names[ALLOCATOR_KINDS] = { "learning", "bands" };

	return kind < ALLOCATOR_KINDS ? names[kind] : NULL;
}

const char *reset_name(size_t kind)
{
	static const char *const names[RESET_KINDS] = { "probe", "open" };

	return kind < RESET_KINDS ? names[kind] : NULL;
}

const char *search_name(size_t kind)
{
	static const char *const names[SEARCH_KINDS] = { "guided", "exhaustive" };

	return kind < SEARCH_KINDS ? names[kind] : NULL;
}

void config_init(struct config *config)
{
	*config = (struct config){};
	APPEND(config->classes, config->class_count)->name = must_strdup("other");
}

void strings_free(struct strings *strings)
{
	for (size_t i = 0; i < strings->count; i++)
		free(strings->items[i]);
	free(strings->items);
}

bool strings_contain(const struct strings *strings, const char *text)
{
	for (size_t i = 0; i < strings->count; i++) {
		if (strcmp(strings->items[i], text) == 0)
			return true;
	}
	return false;
}

struct class_config class_spare(void)
{
	return (struct class_config){ .name = must_strdup(""), .origin = ORIGIN_SPARE };
}

void class_free(struct class_config *class)
{
	free(class->name);
	strings_free(&class->cgroups);
	strings_free(&class->units);
	strings_free(&class->initiators);
	strings_free(&class->resources);
	*class = (struct class_config){};
}

static void band_free(struct band_config *band)
{
	for (size_t i = 0; i < band->share_count; i++)
		free(band->shares[i].class);
	free(band->shares);
	strings_free(&band->resources);
}

void cluster_config_free(struct cluster_config *cluster)
{
	strings_free(&cluster->servers);
	for (size_t key = 0; key < CLUSTER_KEYS; key++)
		free(cluster->values[key]);
	*cluster = (struct cluster_config){};
}

void config_free(struct config *config)
{
	for (size_t i = 0; i < config->resource_count; i++) {
		free(config->resources[i].name);
		free(config->resources[i].device);
	}
	for (size_t i = 0; i < config->class_count; i++)
		class_free(&config->classes[i]);
	for (size_t i = 0; i < config->band_count; i++)
		band_free(&config->bands[i]);
	cluster_config_free(&config->cluster);
	kubernetes_config_free(&config->kubernetes);
	free(config->daemon.container_socket);
	free(config->bands);
	free(config->resources);
	free(config->classes);
	*config = (struct config){};
}

int config_check_name(const char *name)
{
	AUTO_FREE char *printable = text_printable(name);

	if (strlen(name) > MAX_NAME_BYTES)
		return fail(-EINVAL, "the name \"%.20s...\" is longer than %d bytes", name,
			    MAX_NAME_BYTES);
	if (strcmp(name, printable) != 0)
		return fail(-EINVAL, "the name \"%s\" is not printable UTF-8", name);
	return 0;
}

const struct resource_config *config_find_resource(const struct config *config, const char *name)
{
	for (size_t i = 0; i < config->resource_count; i++) {
		if (strcmp(config->resources[i].name, name) == 0)
			return &config->resources[i];
	}
	return NULL;
}

int config_append_resource(struct config *config, const char *name, unsigned int line)
{
	int err = config_check_name(name);

	if (err)
		return err;
	if (config->resource_count == MAX_RESOURCES)
		return fail(-E2BIG, "more than the limit of %d resources", MAX_RESOURCES);
	*APPEND(config->resources, config->resource_count) = (struct resource_config){
		.name = must_strdup(name),
		.line = line,
		.period_ns = DEFAULT_PERIOD_NS,
		.max_delay_ns = MAX_DELAY_NS,
		.learning = default_learning,
	};
	return 0;
}

int config_add_resource(struct config *config, const char *name, unsigned int line)
{
	if (config_find_resource(config, name))
		return fail(-EINVAL, "there is already a resource %s", name);
	return config_append_resource(config, name, line);
}

const struct class_config *config_find_class(const struct config *config, const char *name)
{
	for (size_t id = 0; id < config->class_count; id++) {
		if (strcmp(config->classes[id].name, name) == 0)
			return &config->classes[id];
	}
	return NULL;
}

int config_append_class(struct config *config, const char *name, unsigned int line)
{
	int err = config_check_name(name);

	if (err)
		return err;
	if (config->class_count > MAX_CLASSES)
		return fail(-E2BIG, "more than the limit of %d classes", MAX_CLASSES);
	*APPEND(config->classes, config->class_count) = (struct class_config){
		.name = must_strdup(name),
		.line = line,
	};
	return 0;
}

int config_add_class(struct config *config, const char *name, unsigned int line)
{
	if (config_find_class(config, name))
		return fail(-EINVAL, "there is already a class %s", name);
	return config_append_class(config, name, line);
}

void config_add_found_disk(struct config *config, const char *name, const char *device)
{
	struct resource_config *resource = APPEND(config->resources, config->resource_count);

	*resource = config->of_found_disks;
	resource->name = must_strdup(name);
	resource->device = must_strdup(device);
}

bool class_needs_disks(const struct class_config *class)
{
	return (class->cgroups.count || class->units.count) &&
	       (class->goal_count || class->max.per_second > 0);
}

bool class_applies(const struct class_config *class, const struct resource_config *resource)
{
	return class->origin != ORIGIN_SPARE &&
	       (!class->resources.count || strings_contain(&class->resources, resource->name));
}

bool class_names_guests(const struct class_config *class, enum guest_kind kind)
{
	for (size_t i = 0; i < class->units.count; i++) {
		enum guest_kind its_kind;

		if (guest_is_by_name(class->units.items[i], &its_kind) && its_kind == kind)
			return true;
	}
	return false;
}

double class_weight(const struct class_config *class, bool banded)
{
	if (class->weight > 0)
		return class->weight;
	return class->goal_count && !banded ? DEFAULT_GOAL_WEIGHT : DEFAULT_WEIGHT;
}

uint64_t class_tightest_goal_ns(const struct class_config *class)
{
	uint64_t tightest_ns = 0;

	for (size_t i = 0; i < class->goal_count; i++) {
		if (!tightest_ns || class->goals[i].latency_ns < tightest_ns)
			tightest_ns = class->goals[i].latency_ns;
	}
	return tightest_ns;
}

uint64_t class_sync_goal_ns(const struct class_config *class)
{
	uint64_t tightest_ns = 0;

	for (size_t i = 0; i < class->goal_count; i++) {
		const struct goal *goal = &class->goals[i];

		if (goal->is_sync && (!tightest_ns || goal->latency_ns < tightest_ns))
			tightest_ns = goal->latency_ns;
	}
	return tightest_ns;
}

struct strings strings_copy(const struct strings *strings)
{
	struct strings copy = {};

	for (size_t i = 0; i < strings->count; i++)
		*APPEND(copy.items, copy.count) = must_strdup(strings->items[i]);
	return copy;
}
