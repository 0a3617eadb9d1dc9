/*
 * One host's side of a shared resource: what it reports, and how it carries its part of the
 * aggregate limits into its own gate. Like control and allocate, it is pure.
 */
#pragma once

#include "cluster/aggregate.h"
#include "control/governor.h"

/* A resource's loop, as far as the cluster has to know it. */
struct host_side {
	const struct config *config;
	const struct resource_config *settings;
	const struct sample *sample;
	const struct demand *demands;
	struct limits_value *limits;
	enum gate_kind gate;
	struct gate_traits traits;
	double held_ns; /* of the sample's time in the device, what packets spent in this host */
};

struct local_share {
	struct author self;
	struct aggregate *aggregate;	/* NULL unless other hosts use the resource */
	uint64_t company_ns;		/* when one last did */
	uint64_t served_ns;		/* when this host last completed an I/O */
	bool is_cut_off;		/* from the storage, which serves the others */
	struct class_loads class_loads; /* as last reported */
	struct common_opening opening;	/* the lowest, which is in force */
	bool leads;			/* that is this host's own */
	double host_iops;		/* what its gate admits; 0 while that is open */
	uint64_t paced_ns;		/* when that last changed */
	uint64_t slowed_ns;		/* when a class here last wanted more than its part */
};

void local_share_free(struct local_share *local_share);

/*
 * Takes in a period, and a digest unless that is NULL. While no other host has I/O, the aggregate
 * stays NULL, since a local loop has the quicker eye and the better gates.
 */
void local_share_observe(struct local_share *local_share, const struct host_side *host,
			 const struct digest *digest);

/* With an aggregate: adopts the lowest opening, sets the host's limits, and gives its gate's
 * setting. */
struct decision local_share_allocate(struct local_share *local_share, const struct host_side *host,
				     const struct governor *governor);

void local_share_report(struct local_share *local_share, const struct host_side *host,
			const struct governor *governor, struct host_report *report);
