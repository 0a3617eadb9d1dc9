/* One resource's entries in the members map, and the rates of its cgroups. */
#pragma once

#include "measure/probe.h"
#include "workload/cgroups.h"
#include "workload/slots.h"

/* Tells BPF of a new tree, and carries each member's counts over from the old one. */
int members_set(const struct probe *probe, uint32_t resource_id, const struct slots *slots,
		const struct tree *old, struct tree *tree);

/* Deletes an entry that BPF made for a cgroup that has gone since. */
void members_drop(const struct probe *probe, uint32_t resource_id, uint64_t cgroup_id);

/* Has the next probe_readout() read the members from this one on, as far as it has room. */
void members_ask(const struct probe *probe, uint32_t resource_id, const struct tree *tree,
		 size_t first);

/* After the readout of the first members: updates the rates of all. Returns whether one woke. */
bool members_read(const struct probe *probe, uint32_t resource_id, struct tree *tree,
		  uint64_t duration_ns);

/* The root cgroup's part of the I/O of `other`. */
double members_root_share(const struct tree *tree);

/* The bytes a second of the rest of `other`. */
double members_other_bytes(const struct tree *tree);

/* How many have a fair part of the load. */
size_t members_busy(const struct tree *tree);
