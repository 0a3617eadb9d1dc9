#include "daemon/resource.h"

#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "daemon/cluster.h"
#include "daemon/enforce.h"
#include "daemon/explain.h"

void resource_init(struct resource *resource, const struct config *config, size_t index,
		   struct place *place)
{
	*resource = (struct resource){
		.storage = place->storage,
		.mark = place->mark,
		.is_gone = !place->storage.count && !place->storage.nfs_server.port,
		.config = config,
		.settings = &config->resources[index],
		.limits = must_calloc(config->class_count, sizeof(*resource->limits)),
		.applied = must_calloc(config->class_count, sizeof(*resource->applied)),
		.tree_is_stale = true,
	};
	allocator_init(&resource->allocator, config, resource->settings);
	for (size_t id = 0; id < config->class_count; id++) {
		struct limits_value *limits = &resource->limits[id];

		text_set(limits->resource, sizeof(limits->resource), "%s",
			 resource->settings->name);
		text_set(limits->class, sizeof(limits->class), "%s", config->classes[id].name);
	}
	*place = (struct place){};
}

struct gate_traits resource_traits(const struct resource *resource)
{
	struct gate_traits traits = resource->gate->traits;

	traits.keeps_size = resource->storage.disk_count;
	for (size_t i = 0; i < resource->storage.disk_count; i++)
		traits.keeps_size &= resource->storage.devices[i].multipath;
	return traits;
}

static int take_gate(struct resource *resource, struct site *site)
{
	int err = gate_choose(resource->is_gone ? GATE_OBSERVE : resource->settings->gate,
			      resource->gate, site, &resource->gate, resource->gate_reason,
			      sizeof(resource->gate_reason));
	struct gate_traits traits;

	if (err)
		return fail_within(err, "%s", resource->settings->name);
	if (resource->is_gone)
		text_set(resource->gate_reason, sizeof(resource->gate_reason),
			 "its device is gone");
	traits = resource_traits(resource);
	if (resource_joint(resource))
		return 0;
	governor_free(&resource->governor);
	governor_init(&resource->governor, resource->config, resource->settings, &traits);
	return 0;
}

/* A goal decides whether cgroups or initiators have to be told apart; without one, the classes do.
 */
static void place_on_network(struct resource *resource, const struct exports *exports)
{
	bool names_cgroups = false, cgroup_goal = false, initiator_goal = false;
	struct exports imports = {};

	for (size_t id = 0; id < resource->config->class_count; id++) {
		const struct class_config *class = &resource->config->classes[id];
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

int resource_choose_gate(struct resource *resource, const struct hierarchy *hierarchy,
			 const struct exports *exports, const char *journal_folder)
{
	struct site site;
	struct tree tree;
	int err;

	place_on_network(resource, exports);
	resource->hierarchy = hierarchy;
	resource->journal.folder = journal_folder;
	tree_scan(hierarchy, resource->config, resource->settings, &tree);
	site = site_of(resource);
	site.tree = &tree;
	err = take_gate(resource, &site);
	tree_free(&tree);
	return err;
}

static void rescan(struct resource *resource)
{
	struct tree tree;

	tree_scan(resource->hierarchy, resource->config, resource->settings, &tree);
	if (source_set_members(&resource->source, &resource->tree, &tree))
		log_line("warning: %s", failure());
	tree_free(&resource->tree);
	resource->tree = tree;
	resource->tree_is_stale = false;
	resource->source.members_changed = true;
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

static void inherit(struct resource *resource, struct resource *old, const size_t *old_class_ids)
{
	journal_absorb(&resource->journal, &old->journal);
	source_inherit(&resource->source, &old->source, old_class_ids);
	allocator_inherit(&resource->allocator, &old->allocator, old_class_ids);
	cluster_inherit(resource, old, old_class_ids);
	if (resource->gate == old->gate)
		governor_inherit(&resource->governor, &old->governor, old_class_ids);
	resource->state = old->state;
	resource->last_io_ns = old->last_io_ns;
	resource->lease_ends_ns = old->lease_ends_ns;
	memcpy(resource->network_error, old->network_error, sizeof(old->network_error));

	/* The members keep their rates and caps, but BPF must be told of each one anew. */
	resource->tree = old->tree;
	old->tree = (struct tree){};
	for (size_t i = 0; i < resource->tree.count; i++)
		resource->tree.members[i].counted.class_id = NEW_CLASS;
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
		.config = resource->config,
		.resource = resource->settings,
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
	rescan(resource);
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

void resource_class_changed(struct resource *resource, size_t class_id)
{
	const struct class_config *class = &resource->config->classes[class_id];
	struct limits_value *limits = &resource->limits[class_id];

	if (strcmp(limits->class, class->name) != 0)
		source_forget(&resource->source, class_id);
	if (class->origin == ORIGIN_SPARE)
		probe_withdraw(resource->source.probe, resource->source.resource_id, class_id);
	text_set(limits->class, sizeof(limits->class), "%s", class->name);
	roster_classify(&resource->source.roster);
	resource->tree_is_stale = true;
}

static void steer(struct resource *resource, const struct sample *sample,
		  const struct allocator *allocator)
{
	check_gate(resource);
	if (resource->apply_error[0] && resource->gate_error[0])
		governor_disregard(&resource->governor, sample);
	governor_step(&resource->governor, sample, allocator_floor_iops(allocator));
}

void resource_step(struct resource *resource, uint64_t now_ns)
{
	bool gate_is_busy = worker_busy(&resource->worker) || resource->is_paused;
	struct sample *sample = &resource->sample;
	const struct joint *joint;

	if (resource->tree_is_stale && !gate_is_busy)
		rescan(resource);
	source_read(&resource->source, gate_is_busy ? NULL : &resource->tree, resource->limits,
		    now_ns, sample);
	allocator_observe(&resource->allocator, sample);
	if (sample->total.metered_ios > 0)
		resource->last_io_ns = now_ns;

	joint = cluster_listen(resource);
	if (gate_is_busy) {
		governor_wait(&resource->governor, joint ? &joint->sample : sample);
	} else {
		steer(resource, joint ? &joint->sample : sample,
		      joint ? &joint->allocator : &resource->allocator);
		if (joint)
			cluster_allocate(resource);
		else
			allocate_locally(resource);
		enforce(resource);
	}
	cluster_report(resource);
	explain_update(resource, now_ns);
}

bool resource_can_sleep(const struct resource *resource)
{
	return resource->state == STATE_IDLE && !resource->tree_is_stale &&
	       resource->governor.decision.opening == 0 && !resource->source.in_flight &&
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
	free(resource->mark);
	free(resource->limits);
	free(resource->applied);
	return err;
}
