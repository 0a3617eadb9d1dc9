#include "daemon/overrides.h"

#include <errno.h>
#include <string.h>

#include "api/override.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

/* Whom an order reaches, as things stand before it. */
struct reached {
	bool any;
	size_t class_id; /* of one that is in a class other than `other` */
};

static int reach_initiators(const char *who, const struct config *config,
			    const struct network *network, struct reached *reached)
{
	AUTO_FREE char *pattern = NULL;
	int err = initiator_pattern_parse(who, &pattern);

	for (size_t i = 0; pattern && i < network->resources.count; i++) {
		struct resource *resource = network->resources.items[i];
		const struct resource_config *settings =
			config_find_resource(config, resource_settings(resource)->name);
		const struct initiator_table *initiators = resource_initiators(resource);
		bool is_here = !initiators->count;

		for (size_t j = 0; settings && j < initiators->count; j++) {
			const struct initiator *initiator = &initiators->items[j];

			if (!initiator->connections || !initiator_closeness(initiator, pattern))
				continue;
			reached->any = is_here = true;
			reached->class_id = initiator_class_id(initiator, config, settings)
						    ?: reached->class_id;
		}
		if (is_here && resource_network_error(resource)[0])
			err = fail(-EBUSY, "%s", resource_network_error(resource));
	}
	return err;
}

/* A cgroup that was no member belonged to its nearest ancestor's class. */
static void reach_cgroups(const struct hierarchy *hierarchy, const struct config *config,
			  const struct tree *before, size_t class_id, struct reached *reached)
{
	struct tree tree;

	tree_scan(hierarchy, config, &tree);
	for (size_t i = 0; i < tree.count; i++) {
		const struct member *member = &tree.members[i], *former;

		if (member->class_id != class_id)
			continue;
		former = tree_find(before, member->cgroup_id) ?: &tree.members[member->parent];
		reached->any = true;
		reached->class_id = former->class_id ?: reached->class_id;
	}
	tree_free(&tree);
}

static bool has_disks(const struct network *network)
{
	for (size_t i = 0; i < network->resources.count; i++) {
		if (resource_place(network->resources.items[i])->storage.count)
			return true;
	}
	return false;
}

/* What leaves a class takes that class's cap along, so that a limit never raises one. */
static void leave_class(struct override *override, struct config *config, size_t former_id)
{
	const struct class_config *former = &config->classes[former_id];

	if (former_id == override->class_id ||
	    config->classes[override->class_id].origin != ORIGIN_LIMIT)
		return;
	config->classes[override->class_id].max = former->max;
	if (former->goal_count)
		text_set(override->note, sizeof(override->note),
			 "while the limit lasts, the goal of class %s does not cover %s",
			 former->name, override->who);
}

/* For initiators, `reached` must be filled in already. */
static int place(struct override *override, struct config *config,
		 const struct hierarchy *hierarchy, struct reached *reached)
{
	struct tree before;
	int err;

	tree_scan(hierarchy, config, &before);
	err = override_set(config, override->who, override->limit, &override->class_id);
	if (override->class_id && !looks_like_initiator(override->who))
		reach_cgroups(hierarchy, config, &before, override->class_id, reached);
	tree_free(&before);
	if (override->class_id)
		leave_class(override, config, reached->class_id);
	return err;
}

int override_apply(struct override *override, struct config *config,
		   const struct hierarchy *hierarchy, struct network *network)
{
	bool lifts = strcasecmp(override->limit, "off") == 0;
	int err = override_check(override->who, override->limit);
	struct reached reached = {};

	if (!err && !lifts && looks_like_initiator(override->who))
		err = network_require(network)
			      ?: reach_initiators(override->who, config, network, &reached);
	else if (!err && !lifts && !has_disks(network) && !config->finds_disks)
		err = fail(
			-ENOTSUP,
			"an NFS client's cgroups cannot be told apart; limit the server's address");
	err = err ?: place(override, config, hierarchy, &reached);
	if (err || !override->class_id)
		return err;

	if (!lifts && !reached.any)
		text_set(override->note, sizeof(override->note),
			 "nothing matches %s yet; the limit starts when it appears", override->who);
	log_line("the manual limit of %s is %s", override->who, override->limit);
	return 0;
}

static void drop(struct overrides *overrides, size_t index)
{
	struct standing_override *standing = &overrides->items[index];

	free(standing->who);
	free(standing->limit);
	memmove(standing, standing + 1, (--overrides->count - index) * sizeof(*standing));
}

void overrides_note(struct overrides *overrides, const struct override *override)
{
	for (size_t i = overrides->count; i--;) {
		if (overrides->items[i].class_id == override->class_id)
			drop(overrides, i);
	}
	if (override->class_id && strcasecmp(override->limit, "off") != 0)
		*APPEND(overrides->items, overrides->count) = (struct standing_override){
			must_strdup(override->who), must_strdup(override->limit), override->class_id
		};
}

void overrides_repeat(struct overrides *overrides, struct config *config,
		      const struct hierarchy *hierarchy, const struct network *network)
{
	for (size_t i = 0; i < overrides->count; i++) {
		struct override override = { .who = overrides->items[i].who,
					     .limit = overrides->items[i].limit };
		struct reached reached = {};

		if (looks_like_initiator(override.who))
			reach_initiators(override.who, config, network, &reached);
		if (place(&override, config, hierarchy, &reached))
			log_line("warning: the manual limit of %s ends: %s", override.who,
				 failure());
		overrides->items[i].class_id = override.class_id;
	}
}

void overrides_free(struct overrides *overrides)
{
	while (overrides->count)
		drop(overrides, overrides->count - 1);
	free(overrides->items);
}
