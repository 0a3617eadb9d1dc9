/* Who loads a resource: its heaviest cgroups and initiators by name, whatever their classes. */
#pragma once

#include "config/config.h"
#include "measure/cgroup_loads.h"

struct resource;

/* So many are listed. It also bounds the labels of the metrics. */
#define MAX_NEIGHBOURS 5

/* Its texts are tenants', and may have any bytes. */
struct neighbour {
	char name[256];
	char cgroup[CGROUP_PATH_BYTES + 8]; /* empty for an initiator */
	char address[48];		    /* empty for a cgroup */
	char class[MAX_NAME_BYTES + 1];
	struct processes processes;
	double processes_weight; /* of the load that they were seen with; see neighbours_add() */
	double iops;
	double bytes_per_second;
};

/* The heaviest first. */
struct neighbours {
	struct neighbour items[MAX_NEIGHBOURS];
	size_t count;
};

static inline double neighbour_weight(const struct neighbour *neighbour)
{
	return load_weight(neighbour->iops, neighbour->bytes_per_second);
}

/*
 * Ranks it by its rates. If there is one of that name, as after a unit's restart, the rates add up,
 * and the processes are those of the heaviest part.
 */
void neighbours_add(struct neighbours *neighbours, const struct neighbour *neighbour);

/* Drops the lightest, if that is what it takes for this one to have a place. */
void neighbours_make_room(struct neighbours *neighbours, const struct neighbour *neighbour);

/* Those of the class in that slot, over the last two to four seconds. NO_SLOT leaves none out. */
void neighbours_of(const struct resource *resource, size_t slot, uint64_t now_ns,
		   struct neighbours *neighbours);

/* For the resource as a whole: everyone, except a class that is alone in having a goal. */
void neighbours_on(const struct resource *resource, uint64_t now_ns, struct neighbours *neighbours);

/* Whether most of the load is that class's own. If so, gives its heaviest cgroup or initiator. */
bool neighbours_find_own(const struct resource *resource, size_t slot, uint64_t now_ns,
			 struct neighbour *own);
