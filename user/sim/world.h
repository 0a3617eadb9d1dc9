/* What stands in for the host: workloads, a gate and storage, behind one table for each model. */
#pragma once

#include "base/random.h"
#include "control/decision.h"
#include "maps.h"
#include "sim/scenario.h"

/* A workload as it runs. Its bursts and arrivals have their own random numbers. */
struct workload {
	const struct workload_config *settings;
	struct random bursts;
	struct random arrivals;
	bool bursting;
	uint64_t turns_at_ns;
};

struct world {
	const struct scenario *scenario;
	const struct gate_traits *gate;
	const struct decision *decision;
	const struct limits_value *limits; /* by class id */
	struct stats_value *stats;	   /* by class id; the caller zeroes them for each period */
	uint64_t *oldest_ns;		   /* by class id: the age of its oldest I/O under way */
	struct stats_value *commits;	   /* as stats; each has counted as an I/O too */
	uint64_t *oldest_commit_ns;
	uint64_t *alarm_ns; /* by class id: a slower I/O ends the period early; 0 for none */
	size_t busy_cgroups;
	bool is_alarmed;
	bool is_frozen; /* the gate is still setting the last limits */
	struct workload *workloads;
	struct random random;
	uint64_t now_ns;
	uint64_t dropped_ios; /* arrivals that found no room to wait */
	void *state;	      /* the model's */
};

struct model {
	void (*start)(struct world *world);

	/* An alarm stops it sooner, but not before earliest_ns. */
	void (*advance)(struct world *world, uint64_t earliest_ns, uint64_t until_ns);
	void (*stop)(struct world *world);
};

extern const struct model host_model, linear_model;

/* Set scenario, gate, decision and limits first. */
void world_init(struct world *world);
void world_free(struct world *world);

/* Its clients or its IO/s, whichever it has. Time must not go backwards between calls. */
double workload_level(struct workload *workload, uint64_t now_ns);

/* The time that one I/O takes out of a class's caps; 0 without any. */
double cap_cost_ns(const struct world *world, size_t class_id, double bytes);
