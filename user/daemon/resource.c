#include "daemon/resource.h"

#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "daemon/cluster.h"
#include "daemon/enforce.h"
#include "daemon/explain.h"
#include "daemon/kernel_load.h"
#include "daemon/seats.h"
#include "resource/step.h"

/* Only a gate needs the rates of single cgroups, so a crowded host otherwise reads them seldom. */
#define CALM_MEMBERS_PERIODS 10

void resource_init(struct resource *resource, const struct config *config, size_t index,
		   struct place *place)
{
	*resource = (struct resource){
		.storage = place->storage,
		.mark = place->mark,
		.is_gone = !place->storage.count && !place->storage.nfs_server.port,
		.settings = &config->resources[index],
		.tree_is_stale = true,
	};
	seats_init(resource, config);
	*place = (struct place){};
}

static struct gate_traits find_traits(const struct resource *resource, const struct site *site)
{
	struct gate_traits traits = resource->gate->traits;

	if (resource->gate->adapt)
		resource->gate->adapt(&traits, site, resource->settings->gate == GATE_AUTO);
	traits.keeps_size |= !gate_may_cut(site);
	return traits;
}

static int take_gate(struct resource *resource, struct site *site)
{
	int err = gate_choose(resource->is_gone ? GATE_OBSERVE : resource->settings->gate,
			      resource->gate, site, &resource->gate, resource->gate_reason,
			      sizeof(resource->gate_reason));

	if (err)
		return fail_within(err, "%s", resource->settings->name);
	if (resource->is_gone)
		text_set(resource->gate_reason, sizeof(resource->gate_reason),
			 "its device is gone");
	resource->traits = find_traits(resource, site);
	if (resource_joint(resource))
		return 0;
	governor_free(&resource->governor);
	governor_init(&resource->governor, resource->config, resource->settings, &resource->traits);
	return 0;
}

/*
 * A goal decides whether cgroups or initiators have to be told apart; without one, the classes do.
 */
static void place_on_network(struct resource *resource, const struct exports *exports)
{
	bool names_cgroups = false, cgroup_goal = false, initiator_goal = false;
	struct exports imports = {};

	for (size_t id = 0; id < resource->seating.whole->class_count; id++) {
		const struct class_config *class = &resource->seating.whole->classes[id];
		bool of_initiators = class->initiators.count || class->origin == ORIGIN_READERS;
		bool of_cgroups = class->cgroups.count || class->units.count;

		if (!class_applies(class, resource->settings))
			continue;
		resource->names_initiators |= of_initiators;
		names_cgroups |= of_cgroups;
		initiator_goal |= of_initiators && class->goal_count;
		cgroup_goal |= of_cgroups && class->goal_count;
	}
	exports_add_imported(&imports, &resource->storage);
	resource->is_exported = exports_serve(exports, &resource->storage);
	resource->is_client = imports.count && !resource->is_exported;
	exports_free(&imports);
	resource->prefers_packets = initiator_goal || resource->storage.nfs_server.port ||
				    (!cgroup_goal && (resource->names_initiators ||
						      (resource->is_exported && !names_cgroups)));
}

int resource_choose_gate(struct resource *resource, struct census *census,
			 const struct exports *exports, const char *journal_folder)
{
	struct site site;
	struct tree tree;
	int err;

	place_on_network(resource, exports);
	resource->census = census;
	resource->journal.folder = journal_folder;
	seats_pick_members(resource, &tree);
	site = site_of(resource);
	site.tree = &tree;
	err = take_gate(resource, &site);
	tree_free(&tree);
	return err;
}

/*
 * A gate that was asked for by name is tried again each period; `auto` moves on to the next, unless
 * the journal has no room, which no gate can do without.
 */
static void check_gate(struct resource *resource)
{
	const char *error = resource->gate->traits.on_packets && !resource->apply_error[0]
				    ? resource->network_error
				    : resource->apply_error;
	bool is_new = resource->apply_error[0] && !resource->gate_error[0];
	struct site site = site_of(resource);

	memcpy(resource->gate_error, error, sizeof(resource->gate_error));
	if (!is_new)
		return;
	log_line("%s: the gate %s failed: %s", resource->settings->name,
		 gate_name(resource->gate->kind), resource->gate_error);
	if (resource->settings->gate == GATE_AUTO && resource->gate->hold &&
	    resource->in_force.opening > 0 && !resource->journal_is_full &&
	    !take_gate(resource, &site)) {
		log_line("%s: using the gate %s instead", resource->settings->name,
			 gate_name(resource->gate->kind));
		resource->gate_error[0] = '\0';
	}
}

static void log_start(const struct resource *resource)
{
	const char *name = resource->settings->name;
	char storage[256];

	if (resource->is_gone) {
		log_line("%s: %s is gone; it is followed when it returns", name,
			 resource->settings->device);
		return;
	}
	storage_describe(&resource->storage, storage, sizeof(storage));
	log_line("%s: attached to %s, which is %s, with the gate %s (%s)", name,
		 resource->settings->device, storage, gate_name(resource->gate->kind),
		 resource->gate_reason);
	if (resource->names_initiators && !resource->is_exported && !resource->is_client)
		log_line("warning: %s is not exported yet; its initiators are followed when it is",
			 storage);
	if (resource->is_client && resource->prefers_packets)
		log_line("%s: %s is not exported, so this host counts as its client", name,
			 storage);
	if (!resource->storage.count)
		log_line("%s: an NFS client's cgroups share its connections, so all count as other",
			 name);
}

/* What was measured on the disks says nothing of the connections, nor the other way round. */
static bool can_hand_over(const struct gate_traits *from, const struct gate_traits *to)
{
	return !from->passive && !to->passive && from->on_packets == to->on_packets;
}

static void inherit(struct resource *resource, struct resource *old, const size_t *whole_ids)
{
	AUTO_FREE size_t *old_class_ids = seats_inherit(resource, old, whole_ids);

	journal_absorb(&resource->journal, &old->journal);
	source_inherit(&resource->source, &old->source, old_class_ids);
	allocator_inherit(&resource->allocator, &old->allocator, old_class_ids);
	cluster_inherit(resource, old, old_class_ids);
	if (resource->gate == old->gate || can_hand_over(&old->traits, &resource->traits))
		governor_inherit(&resource->governor, &old->governor, old_class_ids);
	if (resource->gate != old->gate)
		governor_change_gate(&resource->governor, &resource->traits);
	if (!resource->gate->traits.passive) {
		resource->resync = old->resync;
		resource->array_limit = old->array_limit;
	}
	resource->state = old->state;
	resource->logged_state = old->logged_state;
	resource->last_io_ns = old->last_io_ns;
	resource->lease_ends_ns = old->lease_ends_ns;
	memcpy(resource->network_error, old->network_error, sizeof(old->network_error));

	/* The members keep their rates and caps, but BPF must be told of each one anew. */
	resource->tree = old->tree;
	old->tree = (struct tree){};
	for (size_t i = 0; i < resource->tree.count; i++)
		resource->tree.members[i].is_in_map = false;
}

static void allocate_locally(struct resource *resource)
{
	resource->in_force = resource->governor.decision;
	allocate(&resource->allocator, &resource->in_force, resource->limits);
}

int resource_start(struct resource *resource, const struct probe *probe,
		   const struct legacy *legacy, uint64_t now_ns)
{
	struct resource *old = legacy ? legacy->resource : NULL;
	int err;

	resource->source = (struct source){
		.probe = probe,
		.seating = &resource->seating,
		.storage = &resource->storage,
		.resource_id = (uint32_t)(resource->settings - resource->config->resources),
		.on_wire = !resource->storage.count ||
			   (resource->gate->traits.passive
				    ? resource->prefers_packets
				    : resource->gate->traits.on_packets &&
					      (!resource->is_client || resource->prefers_packets)),
	};
	err = source_open(&resource->source, now_ns);
	resource->sample.classes = resource->source.samples;
	if (old)
		inherit(resource, old, legacy->class_ids);
	seats_update(resource);
	if (!resource_joint(resource))
		allocate_locally(resource);
	enforce(resource);
	if (!err && (!old || old->gate != resource->gate ||
		     strcmp(old->settings->device, resource->settings->device) != 0))
		log_start(resource);
	return err;
}

void resource_set_network_error(struct resource *resource, const char *error)
{
	if (*error && strcmp(error, resource->network_error) != 0)
		log_line("%s: cannot pace its connections: %s", resource->settings->name, error);
	text_set(resource->network_error, sizeof(resource->network_error), "%s", error);
}

void resource_cgroups_changed(struct resource *resource)
{
	resource->census->is_current = false;
	resource->tree_is_stale = true;
}

void resource_class_changed(struct resource *resource, size_t class_id)
{
	const struct class_config *class = &resource->seating.whole->classes[class_id];
	size_t seat = seating_find(&resource->seating, class_id);

	seating_refresh(&resource->seating);
	if (seat != NO_SEAT) {
		struct limits_value *limits = &resource->limits[seat];

		if (strcmp(limits->class, class->name) != 0)
			source_forget(&resource->source, seat);
		text_set(limits->class, sizeof(limits->class), "%s", class->name);
	} else if (class_applies(class, resource->settings) && !worker_busy(&resource->worker)) {
		seats_take(resource, class_id);
	}
	if (class->origin == ORIGIN_SPARE)
		probe_withdraw(resource->source.probe, resource->source.resource_id, class_id);
	resource->source.feeds.are_sorted = false;
	roster_classify(&resource->source.roster);
	resource_cgroups_changed(resource);
}

bool resource_is_calm(const struct resource *resource)
{
	return governor_is_calm(&resource->governor);
}

static bool needs_member_rates(const struct resource *resource, uint64_t now_ns)
{
	return !resource->seating.is_crowded || !resource->is_quiet ||
	       !resource_is_calm(resource) ||
	       now_ns - resource->source.members_read_ns >=
		       CALM_MEMBERS_PERIODS * resource->settings->period_ns;
}

static enum gate_progress progress_of(struct resource *resource, bool is_busy)
{
	if (is_busy)
		return GATE_BUSY;
	check_gate(resource);
	if (!resource_is_calm(resource) && !resource_joint(resource)) {
		struct site site = site_of(resource);

		resource->governor.gate.keeps_size =
			resource->gate->traits.keeps_size || !gate_may_cut(&site);
	}
	return resource->apply_error[0] && resource->gate_error[0] ? GATE_FAILED : GATE_SET;
}

/* Nobody has a limit, and no setting is left to undo. */
static bool is_at_rest(const struct resource *resource)
{
	return resource->is_quiet && !resource->array_limit.kib_per_second &&
	       !resource->journal.count && !resource->apply_error[0];
}

void resource_prefetch(const struct resource *resource)
{
	const struct governor *governor = &resource->governor;
	const struct learner *learner = &resource->allocator.learner;
	size_t seats = resource->config->class_count;

	source_prefetch(&resource->source);
	prefetch(resource->settings, sizeof(*resource->settings));
	for (size_t seat = 0; seat < seats; seat++)
		PREFETCH_FIELDS(&resource->limits[seat], max_iops, delay_ns);
	prefetch(resource->allocator.appetites, seats * sizeof(struct appetite));
	FOR_EACH_GUARD(guard, governor)
		PREFETCH_FIELDS(guard, class_id, seconds);
	for (size_t i = 0; i < learner->count; i++)
		PREFETCH_FIELDS(&learner->pupils[i], class_id, tally.stalled_ns);
}

void resource_step(struct resource *resource, uint64_t now_ns)
{
	bool gate_is_busy = worker_busy(&resource->worker) || resource->is_paused;
	struct sample *sample = &resource->sample;
	enum gate_progress progress;
	struct joint *joint;

	if (!gate_is_busy)
		seats_update(resource);
	source_read(&resource->source,
		    gate_is_busy || !needs_member_rates(resource, now_ns) ? NULL : &resource->tree,
		    resource->limits, now_ns, sample);
	kernel_load_weigh(resource, now_ns);
	allocator_observe(&resource->allocator, sample);
	if (sample->total.metered_ios > 0)
		resource->last_io_ns = now_ns;

	joint = cluster_listen(resource);
	progress = progress_of(resource, gate_is_busy);
	if (!gate_is_busy && kernel_load_step(resource, now_ns))
		resource->applied_ns = 0;
	if (joint) {
		step_control(&resource->governor, &joint->allocator, &joint->sample, progress);
		if (!gate_is_busy) {
			cluster_allocate(resource);
			enforce(resource);
		}
	} else if (step_decide(&resource->governor, &resource->allocator, sample, progress,
			       !gate_is_busy && is_at_rest(resource), resource->limits)) {
		resource->in_force = resource->governor.decision;
		enforce(resource);
	}
	cluster_report(resource);
	explain_update(resource, now_ns);
}

bool resource_can_sleep(const struct resource *resource)
{
	return resource->state == STATE_IDLE && !resource->tree_is_stale &&
	       resource->governor.decision.opening == 0 && !resource->source.in_flight &&
	       !resource->cap_is_pending && !resource->array_limit.kib_per_second &&
	       !resource_joint(resource);
}

void resource_wake(struct resource *resource, uint64_t now_ns)
{
	resource->source.read_ns = resource->source.members_read_ns = now_ns;
}

int resource_free(struct resource *resource)
{
	int err;

	worker_wait(&resource->worker);
	err = journal_close(&resource->journal);
	source_close(&resource->source);
	governor_free(&resource->governor);
	allocator_free(&resource->allocator);
	if (resource->delegate)
		delegate_free(resource->delegate);
	free(resource->delegate);
	tree_free(&resource->tree);
	storage_free(&resource->storage);
	seating_free(&resource->seating);
	free(resource->newcomers);
	free(resource->mark);
	free(resource->limits);
	free(resource->applied);
	return err;
}
