#include "resource/snapshot.h"

#include "resource/explain.h"
#include "resource/kernel_load.h"
#include "resource/shared.h"

struct snapshot snapshot_of(const struct resource *resource)
{
	return (struct snapshot){
		.config = resource->config,
		.settings = resource->settings,
		.slots = &resource->membership.slots,
		.cgroup_index = resource->membership.cgroup_index,
		.place = &resource->place,
		.transport = resource->shared.transport,
		.is_joined = resource_aggregate(resource),
		.common_opening = resource_aggregate(resource)
					  ? &resource->shared.local_share->opening
					  : NULL,
		.gate = resource->choice.gate ? resource->choice.gate->kind : GATE_AUTO,
		.predicted_gate = resource->choice.predicted,
		.gate_reason = resource->choice.reason,
		.gate_fails = resource->choice.error[0],
		.started_ns = resource->source.started_ns,
		.end_ns = resource->sample.now_ns,
		.duration_ns = resource->sample.duration_ns,
		.state = resource->explanation.state,
		.decision = &resource->in_force,
		.governor = resource->governor,
		.initiators = &resource->source.initiators,
		.records = resource->source.records,
		.demands = resource->allocator.demands,
		.limits = resource->limits,
	};
}

enum state snapshot_explain(const struct resource *resource, uint64_t now_ns, bool names_processes,
			    char *text, size_t size)
{
	explain_reason(resource, now_ns, names_processes, text, size);
	return explain_state(resource, now_ns);
}

void snapshot_put_kernel_load(const struct resource *resource, uint64_t now_ns, json_object *array)
{
	kernel_load_put(array, resource, now_ns);
}

void snapshot_put_cluster(const struct resource *resource, json_object *object)
{
	shared_describe(resource, object);
}
