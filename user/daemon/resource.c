#include "daemon/resource.h"

#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "daemon/explain.h"

int resource_init(struct resource *resource, const struct config *config, size_t index)
{
	*resource = (struct resource){
		.config = config,
		.settings = &config->resources[index],
		.limits = must_calloc(config->class_count, sizeof(*resource->limits)),
		.tree_is_stale = true,
	};
	allocator_init(&resource->allocator, config, resource->settings);
	for (size_t id = 0; id < config->class_count; id++) {
		struct limits_value *limits = &resource->limits[id];

		text_set(limits->resource, sizeof(limits->resource), "%s",
			 resource->settings->name);
		text_set(limits->class, sizeof(limits->class), "%s", config->classes[id].name);
	}
	return storage_find(resource->settings->device, &resource->storage);
}

static struct site site_of(struct resource *resource)
{
	return (struct site){
		.hierarchy = resource->hierarchy,
		.storage = &resource->storage,
		.tree = &resource->tree,
		.journal = &resource->journal,
		.limits = resource->limits,
		.class_count = resource->config->class_count,
	};
}

static int take_gate(struct resource *resource, struct site *site)
{
	int err = gate_choose(resource->settings->gate, resource->gate, site, &resource->gate,
			      resource->gate_reason, sizeof(resource->gate_reason));

	if (err)
		return fail_within(err, "%s", resource->settings->name);
	governor_free(&resource->governor);
	governor_init(&resource->governor, resource->config, resource->settings,
		      &resource->gate->traits);
	for (size_t id = 0; id < resource->config->class_count; id++)
		resource->limits[id].enforced = !resource->gate->traits.passive;
	return 0;
}

int resource_choose_gate(struct resource *resource, const struct hierarchy *hierarchy,
			 const char *journal_folder)
{
	struct site site;
	struct tree tree;
	int err;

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
}

static void *apply(void *context)
{
	struct resource *resource = context;
	struct site site = site_of(resource);

	text_set(resource->apply_error, sizeof(resource->apply_error), "%s",
		 gate_apply(resource->gate, &site) ? failure() : "");
	return NULL;
}

static void enforce(struct resource *resource)
{
	bool limited = resource->journal.count || resource->governor.decision.opening > 0;

	for (size_t id = 0; id < resource->config->class_count; id++) {
		const struct limits_value *limits = &resource->limits[id];

		if (!class_applies(&resource->config->classes[id], resource->settings))
			continue;
		if (probe_publish(resource->source.probe, resource->source.resource_id, id, limits))
			log_line("warning: %s", failure());
		limited |= limits->max_iops || limits->max_bytes_per_second;
	}
	if (!limited)
		resource->apply_error[0] = '\0';
	else if (worker_start(&resource->worker, apply, resource))
		apply(resource);
}

/* A gate that was asked for by name is tried again each period; `auto` moves on to the next. */
static void check_gate(struct resource *resource)
{
	bool is_new = resource->apply_error[0] && !resource->gate_error[0];
	struct site site = site_of(resource);

	memcpy(resource->gate_error, resource->apply_error, sizeof(resource->gate_error));
	if (!is_new)
		return;
	log_line("%s: the gate %s failed: %s", resource->settings->name,
		 gate_name(resource->gate->kind), resource->gate_error);
	if (resource->settings->gate == GATE_AUTO && resource->gate->hold &&
	    resource->governor.leader && !take_gate(resource, &site)) {
		log_line("%s: using the gate %s instead", resource->settings->name,
			 gate_name(resource->gate->kind));
		resource->gate_error[0] = '\0';
	}
}

int resource_start(struct resource *resource, const struct probe *probe, uint64_t now_ns)
{
	char storage[256];
	int err;

	resource->source = (struct source){
		.probe = probe,
		.config = resource->config,
		.resource = resource->settings,
		.storage = &resource->storage,
		.resource_id = (uint32_t)(resource->settings - resource->config->resources),
	};
	rescan(resource);
	err = source_open(&resource->source, now_ns);
	if (err)
		return err;
	allocate(&resource->allocator, &resource->governor.decision, resource->limits);
	enforce(resource);

	storage_describe(&resource->storage, storage, sizeof(storage));
	log_line("%s: attached to %s, which is %s, with the gate %s (%s)", resource->settings->name,
		 resource->settings->device, storage, gate_name(resource->gate->kind),
		 resource->gate_reason);
	return 0;
}

void resource_step(struct resource *resource, uint64_t now_ns)
{
	bool gate_is_busy = worker_busy(&resource->worker);
	struct sample *sample = &resource->sample;

	if (resource->tree_is_stale && !gate_is_busy)
		rescan(resource);
	source_read(&resource->source, gate_is_busy ? NULL : &resource->tree, resource->limits,
		    now_ns, sample);
	allocator_observe(&resource->allocator, sample);
	if (sample->total.metered_ios > 0)
		resource->last_io_ns = now_ns;

	if (gate_is_busy) {
		governor_wait(&resource->governor, sample);
	} else {
		double floor_iops = allocator_floor_iops(&resource->allocator);

		check_gate(resource);
		allocate(&resource->allocator,
			 governor_step(&resource->governor, sample, floor_iops), resource->limits);
		enforce(resource);
	}
	explain_update(resource, now_ns);
}

bool resource_can_sleep(const struct resource *resource)
{
	return resource->state == STATE_IDLE && !resource->tree_is_stale &&
	       resource->governor.decision.opening == 0 && !resource->source.in_flight;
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
	tree_free(&resource->tree);
	storage_free(&resource->storage);
	free(resource->limits);
	return err;
}
