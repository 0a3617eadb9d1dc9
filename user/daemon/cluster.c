#include "daemon/cluster.h"

#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "cluster/link.h"

/* A loop that is this late has stalled, and must not hold the other hosts back. */
#define LATE_NS (500 * NSEC_PER_MSEC)

/* On a client, what the gate holds back has already left the block layer. */
static double held_on_wire_ns(const struct resource *resource)
{
	struct stats_value kinds[IO_KINDS] = {};

	roster_sum(&resource->source.roster, CLASS_OTHER, kinds);
	return (double)(kinds[IO_READ].wait_ns + kinds[IO_WRITE].wait_ns);
}

static struct host_side side_of(const struct resource *resource)
{
	return (struct host_side){
		.config = resource->config,
		.settings = resource->settings,
		.sample = &resource->sample,
		.appetites = resource->allocator.appetites,
		.limits = resource->limits,
		.gate = resource->gate->kind,
		.traits = resource->traits,
		.held_ns = resource->gate->traits.on_packets && !resource->source.on_wire
				   ? held_on_wire_ns(resource)
				   : 0,
	};
}

static struct gate_traits traits_of(const struct resource *resource)
{
	const struct joint *joint = resource_joint(resource);

	return joint && !resource->gate->traits.passive ? joint_traits(&joint->digest)
							: resource->traits;
}

/* The opening changes its meaning, so the gate opens. What is known of the goals still holds. */
static void start_governor(struct resource *resource)
{
	struct governor *governor = &resource->governor, old = *governor;
	struct gate_traits traits = traits_of(resource);

	governor_init(governor, resource->config, resource->settings, &traits);
	governor_inherit_goals(governor, &old);
	governor_free(&old);
}

static void log_change(const struct resource *resource, bool hears)
{
	const char *name = resource->settings->name;

	if (resource_joint(resource))
		log_line("%s: other hosts use it; all now hold the goals together", name);
	else
		log_line("%s: %s; going on with this host's own goals", name,
			 hears ? "no other host uses it" : "no word from the other hosts");
}

/* What the governor wished for meanwhile says nothing of the storage. */
static void note_path(struct resource *resource)
{
	start_governor(resource);
	if (resource->delegate->is_cut_off)
		log_line(
			"%s: it serves the other hosts but not this one, whose goals now hold nobody back",
			resource->settings->name);
}

struct joint *cluster_listen(struct resource *resource)
{
	bool was_joined = resource_joint(resource), was_cut_off, hears;
	struct host_side host;
	struct digest digest;

	if (!resource->link && !resource->delegate)
		return NULL;
	if (!resource->delegate)
		resource->delegate = must_calloc(1, sizeof(*resource->delegate));
	if (resource->link)
		resource->delegate->self = link_self(resource->link);
	hears = resource->link && link_hear(resource->link, resource->settings->name, &digest);
	host = side_of(resource);
	was_cut_off = resource->delegate->is_cut_off;
	delegate_observe(resource->delegate, &host, hears ? &digest : NULL);
	if (was_joined != (resource_joint(resource) != NULL)) {
		start_governor(resource);
		log_change(resource, hears);
	} else if (was_cut_off != resource->delegate->is_cut_off) {
		note_path(resource);
	} else if (!resource->governor.leader) {
		resource->governor.gate = traits_of(resource);
	}
	return resource_joint(resource);
}

void cluster_allocate(struct resource *resource)
{
	struct host_side host = side_of(resource);

	resource->in_force = delegate_allocate(resource->delegate, &host, &resource->governor);
}

void cluster_report(struct resource *resource)
{
	struct host_report report;
	struct host_side host;

	if (!resource->link)
		return;
	host = side_of(resource);
	delegate_report(resource->delegate, &host, &resource->governor, &report);
	link_post(resource->link, resource->settings->name, &report,
		  resource->sample.now_ns + resource->settings->period_ns + LATE_NS);
}

void cluster_add_class(struct resource *resource)
{
	struct joint *old = resource_joint(resource);

	if (!old)
		return;
	resource->delegate->joint = joint_new(resource->config, resource->settings);
	resource->delegate->joint->digest = old->digest;
	joint_free(old);
}

void cluster_inherit(struct resource *resource, const struct resource *old,
		     const size_t *old_class_ids)
{
	if (!resource_joint(old) || resource->gate != old->gate)
		return;
	resource->delegate = must_calloc(1, sizeof(*resource->delegate));
	*resource->delegate = *old->delegate;
	resource->delegate->joint = joint_new(resource->config, resource->settings);
	resource->delegate->joint->digest = old->delegate->joint->digest;
	start_governor(resource);

	/* They stay as they are until the next period. */
	resource->in_force = old->in_force;
	for (size_t id = 0; id < resource->config->class_count; id++) {
		struct limits_value *limits = &resource->limits[id];
		struct limits_value kept =
			old->limits[old_class_ids[id] == NEW_CLASS ? CLASS_OTHER
								   : old_class_ids[id]];

		memcpy(kept.resource, limits->resource, sizeof(kept.resource));
		memcpy(kept.class, limits->class, sizeof(kept.class));
		*limits = kept;
	}
}

void cluster_describe(const struct resource *resource, json_object *object)
{
	const struct delegate *delegate = resource->delegate;
	json_object *opening;

	link_describe_resource(resource->link, resource->settings->name, object);
	json_put_flag(object, "joined", resource_joint(resource));
	if (!resource_joint(resource) || delegate->opening.iops == 0)
		return;
	opening = json_put_object(object, "opening");
	json_put_number(opening, "iops", delegate->opening.iops);
	json_put_text(opening, "host", delegate->opening.host);
	json_put_text(opening, "class", delegate->opening.class);
}
