/*
 * Decides one resource's opening. The gate stays open until a goal is in danger. From then on each
 * such goal has its own controller, and the lowest opening wins.
 */
#pragma once

#include "control/drain.h"
#include "control/guard.h"
#include "control/knee.h"
#include "control/part.h"
#include "control/ration.h"
#include "control/size.h"

struct decision {
	double opening; /* 0 when the gate is open */
	enum opening_unit unit;
	double disk_share;	/* the busiest disk's part of the load, when the opening was set */
	uint32_t request_bytes; /* 0 for no cap */
	double delay_ns; /* for OPENING_DELAY: what keeps the requests in flight at the opening */
	bool smooth;	 /* a change of a class's rate costs the gate nothing */
	double leader_iops; /* if smooth: what the leader takes of the opening */
	double yield_ns;    /* if on packets: the others stand back so long for each of its I/Os */
	double yielded_share;	/* of the time, at its usual rate */
	size_t leader_class_id; /* whose goal sets the opening */
};

struct governor {
	const struct resource_config *settings;
	struct gate_traits gate;
	struct guard *guards;
	size_t guard_count;
	struct guard *leader; /* NULL when the gate is open */
	struct decision decision;
	struct window window;
	struct size_cap size_cap;
	struct ration ration;
	struct knee knee;
	struct drain drain;
	struct part part;
	double delay_ns; /* before it is rounded for the decision */

	double unmet_opening; /* what rounding has cut from the wishes to open */
	uint64_t settling_ns; /* how much longer the last change needs to show */
	bool forget_when_settled;
	bool suspicious; /* the gate is open, and the window follows a period over a goal */
	double in_device_requests; /* in the last period, while the gate is open */
	uint64_t last_bound_ns;
	uint64_t last_neighbour_ns;

	/* Of the busiest disk: with the gate open, and lately. */
	double capacity_requests_per_second;
	double capacity_bytes_per_second;
	double requests_per_second;
};

void governor_init(struct governor *governor, const struct config *config,
		   const struct resource_config *resource, const struct gate_traits *gate);
void governor_free(struct governor *governor);

/*
 * Takes over from a governor of the same gate. old_class_ids[] gives each class's id in the old
 * configuration, or NEW_CLASS.
 */
void governor_inherit(struct governor *governor, const struct governor *old,
		      const size_t *old_class_ids);

/* floor_iops is what the classes' minimums need of the resource. */
const struct decision *governor_step(struct governor *governor, const struct sample *sample,
				     double floor_iops);

/* For a period in which the gate was still busy with the last decision. */
void governor_wait(struct governor *governor, const struct sample *sample);

/* Whether the gate has lately been slowing anyone. */
bool governor_slows(const struct governor *governor, uint64_t now_ns);

/* Before a step whose period shows nothing of the opening, because the gate failed to set it. */
void governor_disregard(struct governor *governor, const struct sample *sample);
