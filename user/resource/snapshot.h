/* A resource's figures, for whoever shows or records them. */
#pragma once

#include "allocate/state.h"
#include "base/json.h"
#include "control/governor.h"
#include "measure/source.h"
#include "resource/resource.h"

/* It borrows from the resource, and lasts until that takes its next step. */
struct snapshot {
	const struct config *config; /* the view of its slots: the class ids below are slots */
	const struct resource_config *settings;
	const struct slots *slots;
	const struct cgroup_index *cgroup_index;
	const struct place *place;
	struct transport *transport;		     /* NULL without a cluster */
	bool is_joined;				     /* it is steered together with other hosts */
	const struct common_opening *common_opening; /* of them all; NULL unless it is joined */

	enum gate_kind gate;
	enum gate_kind predicted_gate; /* what `observe` stands in for; else GATE_OBSERVE */
	const char *gate_reason;
	bool gate_fails;

	uint64_t started_ns;
	uint64_t end_ns; /* these two of the last period */
	uint64_t duration_ns;
	enum state state; /* after it */
	const struct decision *decision;
	const struct governor *governor;
	const struct initiator_table *initiators;

	/* By class id. */
	const struct class_record *records;
	const struct demand *demands;
	const struct limits_value *limits;
};

struct snapshot snapshot_of(const struct resource *resource);

/* The state at this moment, and the sentence that gives its reason. */
enum state snapshot_explain(const struct resource *resource, uint64_t now_ns, bool names_processes,
			    char *text, size_t size);

/* These fill in `kernel_load` and `cluster` of `status --json`. */
void snapshot_put_kernel_load(const struct resource *resource, uint64_t now_ns, json_object *array);
void snapshot_put_cluster(const struct resource *resource, json_object *object);
