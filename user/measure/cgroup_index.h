/* The cgroups of all classes: scanned once for all resources, and told to BPF once. */
#pragma once

#include "measure/probe.h"
#include "workload/cgroups.h"

struct cgroup_index {
	const struct hierarchy *hierarchy;
	const struct config *config;
	struct tree tree;
	bool is_current; /* whoever changes a class or hears of a cgroup clears it */
};

/* Scans again unless it is current. With no probe, it only looks, and does not become current. */
void cgroup_index_update(struct cgroup_index *cgroup_index, const struct probe *probe);
