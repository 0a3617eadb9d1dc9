#include "daemon/seats.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "daemon/cluster.h"

static void add_limits(struct resource *resource, size_t seat)
{
	struct limits_value *limits;

	resource->limits = must_grow(resource->limits, seat, sizeof(*resource->limits));
	resource->applied = must_grow(resource->applied, seat, sizeof(*resource->applied));
	limits = &resource->limits[seat];
	text_set(limits->resource, sizeof(limits->resource), "%s", resource->settings->name);
	text_set(limits->class, sizeof(limits->class), "%s", resource->config->classes[seat].name);
}

void seats_init(struct resource *resource, const struct config *config)
{
	seating_init(&resource->seating, config, resource->settings);
	resource->config = &resource->seating.view;
	allocator_init(&resource->allocator, resource->config, resource->settings);
	for (size_t seat = 0; seat < resource->config->class_count; seat++)
		add_limits(resource, seat);
}

/* As in a reload that brings one class. */
static void add_goals(struct resource *resource, size_t new_seat)
{
	AUTO_FREE size_t *old_seats = must_calloc(new_seat + 1, sizeof(*old_seats));
	struct governor old = resource->governor;

	for (size_t seat = 0; seat <= new_seat; seat++)
		old_seats[seat] = seat < new_seat ? seat : NEW_CLASS;
	governor_init(&resource->governor, resource->config, resource->settings, &old.gate);
	governor_inherit(&resource->governor, &old, old_seats);
	governor_free(&old);
}

size_t seats_take(struct resource *resource, size_t class_id)
{
	size_t seat = seating_find(&resource->seating, class_id);

	if (seat != NO_SEAT)
		return seat;
	seat = seating_add(&resource->seating, class_id);
	add_limits(resource, seat);
	allocator_add_class(&resource->allocator);
	cluster_add_class(resource);
	if (resource->gate && resource->config->classes[seat].goal_count)
		add_goals(resource, seat);
	if (resource->source.seating)
		source_grow(&resource->source);
	resource->sample.classes = resource->source.samples;
	resource->is_quiet = false;
	return seat;
}

static void want(const struct tree *all, uint64_t cgroup_id, bool *wanted)
{
	const struct member *member = tree_find(all, cgroup_id);

	if (member)
		wanted[member - all->members] = true;
}

/* No gate does anything about a cgroup of `other` before that has had I/O. */
void seats_pick_members(struct resource *resource, struct tree *tree)
{
	const struct tree *all = &resource->census->tree;
	AUTO_FREE size_t *class_ids =
		tree_classify(all, resource->seating.whole, resource->settings);
	AUTO_FREE bool *wanted = must_calloc(all->count, sizeof(*wanted));

	for (size_t i = 0; i < all->count; i++)
		wanted[i] = i == 0 || (class_ids[i] != CLASS_OTHER &&
				       seating_expects(&resource->seating, class_ids[i]));
	for (size_t i = 0; i < resource->tree.count; i++)
		want(all, resource->tree.members[i].cgroup_id, wanted);
	for (size_t i = 0; i < resource->newcomer_count; i++)
		want(all, resource->newcomers[i], wanted);
	tree_pick(all, wanted, class_ids, tree);
	for (size_t i = 0; i < tree->count; i++)
		tree->members[i].class_id = seats_take(resource, tree->members[i].class_id);
}

static void update_members(struct resource *resource)
{
	struct source *source = &resource->source;
	struct tree tree;

	census_update(resource->census, source->probe);
	for (size_t id = 0; id < resource->seating.whole->class_count; id++) {
		if (seating_expects(&resource->seating, id))
			seats_take(resource, id);
	}
	seats_pick_members(resource, &tree);
	while (resource->newcomer_count) {
		uint64_t cgroup_id = resource->newcomers[--resource->newcomer_count];
		const struct member *member = tree_find(&tree, cgroup_id);

		if (member)
			tree.members[member - tree.members].is_newcomer = true;
		else
			members_drop(source->probe, source->resource_id, cgroup_id);
	}
	if (members_set(source->probe, source->resource_id, &resource->seating, &resource->tree,
			&tree))
		log_line("warning: %s", failure());
	tree_free(&resource->tree);
	resource->tree = tree;
	resource->tree_is_stale = resource->is_quiet = false;
	source->members_changed = true;
}

void seats_update(struct resource *resource)
{
	struct roster *roster = &resource->source.roster;

	if (resource->tree_is_stale)
		update_members(resource);
	for (size_t i = 0; roster->has_changed && i < roster->count; i++)
		seats_take(resource, roster->items[i].class_id);
	roster->has_changed = false;
}

void seats_hear(struct resource *resource, const struct news *news)
{
	if (news->kind == NEWS_STATS) {
		feeds_add(&resource->source.feeds, &resource->storage, &news->stats);
	} else if (!tree_find(&resource->tree, news->cgroup_id)) {
		*APPEND(resource->newcomers, resource->newcomer_count) = news->cgroup_id;
		resource->tree_is_stale = true;
	}
}

size_t *seats_inherit(struct resource *resource, const struct resource *old,
		      const size_t *old_class_ids)
{
	const struct seating *seating = &resource->seating;
	size_t *old_seats;

	for (size_t id = 0; id < seating->whole->class_count; id++) {
		if (seating_find(&old->seating, old_class_ids[id]) != NO_SEAT &&
		    class_applies(&seating->whole->classes[id], resource->settings))
			seats_take(resource, id);
	}
	old_seats = must_calloc(seating->view.class_count, sizeof(*old_seats));
	for (size_t seat = 0; seat < seating->view.class_count; seat++) {
		size_t found = seating_find(&old->seating, old_class_ids[seating->class_ids[seat]]);

		old_seats[seat] = found == NO_SEAT ? NEW_CLASS : found;
	}
	return old_seats;
}
