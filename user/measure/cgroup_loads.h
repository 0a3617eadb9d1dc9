/* Reads which cgroups load each resource, and with which processes. It asks only BPF. */
#pragma once

#include "base/base.h"
#include "maps.h"

#define PROCESS_NAME_BYTES sizeof(((struct process_load *)0)->title)

struct cgroup_loads;

/* Over the last two to four seconds. */
struct cgroup_rate {
	struct member_key key;
	size_t class_id; /* in the whole configuration */
	double iops;
	double bytes_per_second;
};

/* The heaviest first. The names are as their processes chose them, and may have any bytes. */
struct processes {
	char names[PROCESSES_PER_CGROUP][PROCESS_NAME_BYTES];
	size_t count;
};

static inline double load_weight(double iops, double bytes_per_second)
{
	return iops * IO_WEIGHT_BYTES + bytes_per_second;
}

/* `numbering` is BPF's count of the changes of ids. */
struct cgroup_loads *cgroup_loads_new(int map_fd, uint8_t *numbering);
void cgroup_loads_free(struct cgroup_loads *loads);

/* After a change of plans, which may give the ids of resources and classes a new meaning. */
void cgroup_loads_restart(struct cgroup_loads *loads);

/* A resource's cgroups, the heaviest first. They last until the next call. */
const struct cgroup_rate *cgroup_loads_rank(struct cgroup_loads *loads, uint32_t resource_id,
					    uint64_t now_ns, size_t *count);

/* Gives the cgroup's malloc'd path, or NULL if it has been forgotten. */
char *cgroup_loads_describe(const struct cgroup_loads *loads, const struct member_key *key,
			    uint64_t now_ns, struct processes *processes);

/* Now and then forgets the cgroups that have long had no I/O. Call it while there is any. */
void cgroup_loads_tend(struct cgroup_loads *loads, uint64_t now_ns);

/* The parts of the above that need no map. */
struct cgroup_rate cgroup_load_rate(const struct cgroup_load *load, uint64_t now_ns);
char *cgroup_load_path(const struct cgroup_load *load);
struct processes cgroup_load_processes(const struct cgroup_load *load, uint64_t now_ns);
