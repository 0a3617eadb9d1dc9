#include "daemon/order.h"

#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "daemon/manual.h"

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

	for (size_t i = 0; pattern && i < network->resource_count; i++) {
		const struct resource *resource = &network->resources[i];
		const struct resource_config *settings =
			config_find_resource(config, resource->settings->name);
		const struct roster *roster = &resource->source.roster;
		bool is_here = !roster->count;

		for (size_t j = 0; settings && j < roster->count; j++) {
			const struct initiator *initiator = &roster->items[j];

			if (!initiator->connections || !initiator_closeness(initiator, pattern))
				continue;
			reached->any = is_here = true;
			reached->class_id = initiator_class_id(initiator, config, settings)
						    ?: reached->class_id;
		}
		if (is_here && resource->network_error[0])
			err = fail(-EBUSY, "%s", resource->network_error);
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
	for (size_t i = 0; i < network->resource_count; i++) {
		if (network->resources[i].storage.count)
			return true;
	}
	return false;
}

/* What leaves a class takes that class's cap along, so that a limit never raises one. */
static void leave_class(struct order *order, struct config *config, size_t former_id)
{
	const struct class_config *former = &config->classes[former_id];

	if (former_id == order->class_id || config->classes[order->class_id].origin != ORIGIN_LIMIT)
		return;
	config->classes[order->class_id].max = former->max;
	if (former->goal_count)
		text_set(order->note, sizeof(order->note),
			 "while the limit lasts, the goal of class %s does not cover %s",
			 former->name, order->who);
}

/* For initiators, `reached` must be filled in already. */
static int place(struct order *order, struct config *config, const struct hierarchy *hierarchy,
		 struct reached *reached)
{
	struct tree before;
	int err;

	tree_scan(hierarchy, config, &before);
	err = manual_set(config, order->who, order->limit, &order->class_id);
	if (order->class_id && !looks_like_initiator(order->who))
		reach_cgroups(hierarchy, config, &before, order->class_id, reached);
	tree_free(&before);
	if (order->class_id)
		leave_class(order, config, reached->class_id);
	return err;
}

int order_carry_out(struct order *order, struct config *config, const struct hierarchy *hierarchy,
		    struct network *network)
{
	bool lifts = strcasecmp(order->limit, "off") == 0;
	int err = manual_check(order->who, order->limit);
	struct reached reached = {};

	if (!err && !lifts && looks_like_initiator(order->who))
		err = network_require(network)
			      ?: reach_initiators(order->who, config, network, &reached);
	else if (!err && !lifts && !has_disks(network))
		err = fail(
			-ENOTSUP,
			"an NFS client's cgroups cannot be told apart; limit the server's address");
	err = err ?: place(order, config, hierarchy, &reached);
	if (err || !order->class_id)
		return err;

	if (!lifts && !reached.any)
		text_set(order->note, sizeof(order->note),
			 "nothing matches %s yet; the limit starts when it appears", order->who);
	log_line("the manual limit of %s is %s", order->who, order->limit);
	return 0;
}

static void drop(struct orders *orders, size_t index)
{
	struct standing_order *standing = &orders->items[index];

	free(standing->who);
	free(standing->limit);
	memmove(standing, standing + 1, (--orders->count - index) * sizeof(*standing));
}

void orders_note(struct orders *orders, const struct order *order)
{
	for (size_t i = orders->count; i--;) {
		if (orders->items[i].class_id == order->class_id)
			drop(orders, i);
	}
	if (order->class_id && strcasecmp(order->limit, "off") != 0)
		*APPEND(orders->items, orders->count) =
			(struct standing_order){ must_strdup(order->who), must_strdup(order->limit),
						 order->class_id };
}

void orders_repeat(struct orders *orders, struct config *config, const struct hierarchy *hierarchy,
		   const struct network *network)
{
	for (size_t i = 0; i < orders->count; i++) {
		struct order order = { .who = orders->items[i].who,
				       .limit = orders->items[i].limit };
		struct reached reached = {};

		if (looks_like_initiator(order.who))
			reach_initiators(order.who, config, network, &reached);
		if (place(&order, config, hierarchy, &reached))
			log_line("warning: the manual limit of %s ends: %s", order.who, failure());
		orders->items[i].class_id = order.class_id;
	}
}

void orders_free(struct orders *orders)
{
	while (orders->count)
		drop(orders, orders->count - 1);
	free(orders->items);
}
