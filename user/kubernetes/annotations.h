/* Turns a pod's annotations into the settings of a class, as far as its tenant may ask for them. */
#pragma once

#include "config/config.h"
#include "kubernetes/object.h"

#define COMPLAINT_BYTES 900

struct tenant_rules {
	bool allows_goals; /* the pod's namespace has the label */
	bool other_has_max;
	uint64_t min_latency_ns;
};

/*
 * Fills in an empty class's goals, rates and weight, and returns whether it got any. An annotation
 * that is refused changes nothing, and is explained in the complaint, which is otherwise empty.
 */
bool annotations_apply(const struct object *pod, const struct tenant_rules *rules,
		       struct class_config *class, char complaint[COMPLAINT_BYTES]);
