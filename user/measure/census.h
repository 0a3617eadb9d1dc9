/* The cgroups of all classes: scanned once for all resources, and told to BPF once. */
#pragma once

#include "discover/cgroups.h"
#include "measure/probe.h"

struct census {
	const struct hierarchy *hierarchy;
	const struct config *config;
	struct tree tree;
	bool is_current; /* whoever changes a class or hears of a cgroup clears it */
};

/* Scans again unless it is current. With no probe, it only looks, and does not become current. */
void census_update(struct census *census, const struct probe *probe);
