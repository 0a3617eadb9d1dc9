#include "resource/membership.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "resource/shared.h"

static void add_limits(struct resource *resource, size_t slot)
{
	struct limits_value *limits;

	resource->limits = must_grow(resource->limits, slot, sizeof(*resource->limits));
	resource->enforcer.applied =
		must_grow(resource->enforcer.applied, slot, sizeof(*resource->enforcer.applied));
	limits = &resource->limits[slot];
	text_set(limits->resource, sizeof(limits->resource), "%s", resource->settings->name);
	text_set(limits->class, sizeof(limits->class), "%s", resource->config->classes[slot].name);
}

void membership_init(struct resource *resource, const struct config *config)
{
	slots_init(&resource->membership.slots, config, resource->settings);
	resource->config = &resource->membership.slots.view;
	resource->membership.is_stale = true;
	allocator_init(&resource->allocator, resource->config, resource->settings);
	for (size_t slot = 0; slot < resource->config->class_count; slot++)
		add_limits(resource, slot);
}

/* As in a reload that brings one class. */
static void add_goals(struct resource *resource, size_t new_slot)
{
	AUTO_FREE size_t *old_slots = must_calloc(new_slot + 1, sizeof(*old_slots));
	struct governor *old = resource->governor;
	struct gate_traits traits = governor_gate(old);

	for (size_t slot = 0; slot <= new_slot; slot++)
		old_slots[slot] = slot < new_slot ? slot : NEW_CLASS;
	resource->governor = governor_new(resource->config, resource->settings, &traits);
	governor_inherit(resource->governor, old, old_slots);
	governor_free(old);
}

size_t membership_add_class(struct resource *resource, size_t class_id)
{
	size_t slot = slots_find(&resource->membership.slots, class_id);

	if (slot != NO_SLOT)
		return slot;
	slot = slots_add(&resource->membership.slots, class_id);
	add_limits(resource, slot);
	allocator_add_class(&resource->allocator);
	shared_add_class(resource);
	if (resource->choice.gate && resource->config->classes[slot].goal_count)
		add_goals(resource, slot);
	if (resource->source.slots)
		source_grow(&resource->source);
	resource->sample.classes = resource->source.samples;
	resource->enforcer.is_quiet = false;
	return slot;
}

static void want(const struct tree *all, uint64_t cgroup_id, bool *wanted)
{
	const struct member *member = tree_find(all, cgroup_id);

	if (member)
		wanted[member - all->members] = true;
}

/* No gate does anything about a cgroup of `other` before that has had I/O. */
void membership_pick(struct resource *resource, struct tree *tree)
{
	const struct tree *all = &resource->membership.cgroup_index->tree;
	AUTO_FREE size_t *class_ids =
		tree_classify(all, resource->membership.slots.whole, resource->settings);
	AUTO_FREE bool *wanted = must_calloc(all->count, sizeof(*wanted));

	for (size_t i = 0; i < all->count; i++)
		wanted[i] = i == 0 || (class_ids[i] != CLASS_OTHER &&
				       slots_expects(&resource->membership.slots, class_ids[i]));
	for (size_t i = 0; i < resource->membership.tree.count; i++)
		want(all, resource->membership.tree.members[i].cgroup_id, wanted);
	for (size_t i = 0; i < resource->membership.newcomer_count; i++)
		want(all, resource->membership.newcomers[i], wanted);
	tree_pick(all, wanted, class_ids, tree);
	for (size_t i = 0; i < tree->count; i++)
		tree->members[i].class_id =
			membership_add_class(resource, tree->members[i].class_id);
}

static void update_members(struct resource *resource)
{
	struct source *source = &resource->source;
	struct tree tree;

	cgroup_index_update(resource->membership.cgroup_index, source->probe);
	for (size_t id = 0; id < resource->membership.slots.whole->class_count; id++) {
		if (slots_expects(&resource->membership.slots, id))
			membership_add_class(resource, id);
	}
	membership_pick(resource, &tree);
	while (resource->membership.newcomer_count) {
		uint64_t cgroup_id =
			resource->membership.newcomers[--resource->membership.newcomer_count];
		const struct member *member = tree_find(&tree, cgroup_id);

		if (member)
			tree.members[member - tree.members].is_newcomer = true;
		else
			members_drop(source->probe, source->resource_id, cgroup_id);
	}
	if (members_set(source->probe, source->resource_id, &resource->membership.slots,
			&resource->membership.tree, &tree))
		log_line("warning: %s", failure());
	tree_free(&resource->membership.tree);
	resource->membership.tree = tree;
	resource->membership.is_stale = resource->enforcer.is_quiet = false;
	source->members_changed = true;
}

void membership_update(struct resource *resource)
{
	struct initiator_table *initiators = &resource->source.initiators;

	if (resource->membership.is_stale)
		update_members(resource);
	for (size_t i = 0; initiators->has_changed && i < initiators->count; i++)
		membership_add_class(resource, initiators->items[i].class_id);
	initiators->has_changed = false;
}

void membership_hear(struct resource *resource, const struct news *news)
{
	if (news->kind == NEWS_STATS) {
		stats_entries_add(&resource->source.stats_entries, &resource->place.storage,
				  &news->stats);
	} else if (!tree_find(&resource->membership.tree, news->cgroup_id)) {
		*APPEND(resource->membership.newcomers, resource->membership.newcomer_count) =
			news->cgroup_id;
		resource->membership.is_stale = true;
	}
}

size_t *membership_inherit(struct resource *resource, const struct resource *old,
			   const size_t *old_class_ids)
{
	const struct slots *slots = &resource->membership.slots;
	size_t *old_slots;

	for (size_t id = 0; id < slots->whole->class_count; id++) {
		if (slots_find(&old->membership.slots, old_class_ids[id]) != NO_SLOT &&
		    class_applies(&slots->whole->classes[id], resource->settings))
			membership_add_class(resource, id);
	}
	old_slots = must_calloc(slots->view.class_count, sizeof(*old_slots));
	for (size_t slot = 0; slot < slots->view.class_count; slot++) {
		size_t found =
			slots_find(&old->membership.slots, old_class_ids[slots->class_ids[slot]]);

		old_slots[slot] = found == NO_SLOT ? NEW_CLASS : found;
	}
	return old_slots;
}
