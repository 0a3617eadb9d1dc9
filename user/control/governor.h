/* Decides where one resource's levers stand. governor.c has the law. */
#pragma once

#include "control/controller.h"
#include "control/guard.h"
#include "control/lever.h"

enum mode {
	MODE_OPEN,
	MODE_DRAIN,
	MODE_HOLD,
	MODE_PROBE,
	MODE_YIELD,
};

/* What the allocator divides. The first fields are the position's. */
struct decision {
	double opening; /* 0 when the gate is open */
	enum opening_unit unit;
	double depth_requests;
	double disk_share;
	uint32_t request_bytes;
	bool is_queued;
	uint32_t priced_bytes;
	size_t crowd;
	double burst_requests;
	double delay_ns;
	double leader_cost;

	bool smooth;		/* a change of a class's rate costs the gate nothing */
	bool spares_rivals;	/* from caps under a depth, which may be what holds commits up */
	size_t leader_class_id; /* whose goal sets the opening */
	double leader_iops;	/* what that class takes of a rate */
	double yield_ns;	/* on packets: the others stand back so long for each of its I/Os */
	double yielded_share;	/* of the time, at its usual rate */
};

/* What the classes need of the resource, whatever the goals say. */
struct floor {
	double iops;
	double protected_iops; /* the part that is for the classes with goals */
	bool has_min;	       /* a neighbour's `min` is part of it */
};

/* The last move. */
struct change {
	uint64_t made_ns;
	uint64_t set_ns;     /* when the gate had taken it */
	double unsettled_ns; /* how much longer it needs to show */
	double budget;	     /* the leader's before it, if it was a rise; otherwise -INFINITY */
	double spoiled_ns;   /* for which that rise, by its stall and the burst after it, broke the
				goal */
	double from_rate;    /* the neighbours' before it, if that was held by a rate */
};

/* What the storage has been doing at one position, while no goal was swamped. */
struct record {
	struct position at;
	double latency_ns;
	double bytes_per_second;
	double peak_bytes_per_second; /* in one window, lately */
	double seen_ns;
};

/* Where a run of falls last brought something. All 0 outside one. */
struct descent {
	double opening;
	double latency_ns;
};

struct probing {
	struct position from;
	double step;	   /* a natural logarithm */
	double latency_ns; /* in the device, before the step */
	unsigned int passed_steps;
	bool has_met_queue;
	bool is_free;  /* the next one need not wait, since the storage has become faster */
	double budget; /* the leader's, when it began */
	uint64_t started_ns;
	uint64_t wait_ns; /* from then until the next */
};

struct governor {
	const struct resource_config *settings;
	bool has_bands;
	struct gate_traits gate;
	struct guard *guards;
	size_t guard_count;
	struct guard *leader; /* whose goal sets the opening; NULL when the gate is open */
	struct decision decision;
	enum mode mode;
	struct position at;
	struct change change;

	/* From the last periods. */
	uint64_t now_ns;
	struct floor floor;
	size_t busy_cgroups;
	double in_flight_requests;
	struct window window;
	struct reading reading;
	struct record usual;
	bool binds; /* the gate is slowing a neighbour */
	uint64_t bound_ns;
	uint64_t reached_ns;	/* when there last was a neighbour that a rate can slow */
	double needless_cap_ns; /* for which the neighbours' requests have been well under the cap
				 */
	double leader_iops;
	double leader_seen_s;

	/* Since the gate closed. */
	uint64_t closed_ns;
	uint64_t keep_closed_ns;
	uint64_t attempt_ns;  /* since when the leader's goal has not been held */
	uint64_t helped_ns;   /* when there last was a goal that the levers can help */
	uint64_t met_ns;      /* the leader's goal has been met from this whole second on */
	uint64_t shown_ns;    /* the same, once it has been so for a while */
	uint64_t inverted_ns; /* when a limit last held up commits */
	uint64_t gave_way_ns; /* when a rate last rose for a commit that it held up */
	double calm_ns;	      /* the lowest latency in the device */
	bool has_queued;
	double open_bytes_per_second;
	double open_request_bytes; /* the neighbours' */
	struct position resumed;   /* after a drain or a failed probe */
	struct descent descent;
	struct probing probing;

	/* Older than that. */
	uint64_t rested_ns;	 /* when the gate opened for lack of anyone to slow */
	struct position learned; /* where it last held a goal before it opened */
	struct record good;	 /* the last position that lasted */
	uint64_t good_ns;
	bool is_in_spell;     /* the storage has been slower than it was there */
	uint64_t spell_ns;    /* since when */
	uint64_t returned_ns; /* when the gate last went back there */

	void *controller_state;
	double signal_ns; /* the last that the controller saw, and its set point */
	double set_point_ns;
};

#define FOR_EACH_GUARD(each, of)                                                                   \
	for (struct guard * (each) = (of)->guards; (each) < (of)->guards + (of)->guard_count;      \
	     (each)++)

void governor_init(struct governor *governor, const struct config *config,
		   const struct resource_config *resource, const struct gate_traits *gate);
void governor_free(struct governor *governor);

/*
 * Takes over from a governor, and takes its gate. old_class_ids[] gives each class's id in the old
 * configuration, or NEW_CLASS.
 */
void governor_inherit(struct governor *governor, const struct governor *old,
		      const size_t *old_class_ids);

/* After governor_inherit() from another gate on the same path: a closed gate stays closed. */
void governor_change_gate(struct governor *governor, const struct gate_traits *gate);

/* Takes over only what is known of the goals, from a governor of the same configuration. */
void governor_inherit_goals(struct governor *governor, const struct governor *old);

const struct decision *governor_step(struct governor *governor, const struct sample *sample,
				     struct floor floor);

/* For a period in which the gate was still busy with the last decision. */
void governor_wait(struct governor *governor, const struct sample *sample);

/* Before a step whose period shows nothing of the opening, because the gate failed to set it. */
void governor_disregard(struct governor *governor, const struct sample *sample);

/* Its gate is open, and the next period will not close it. */
bool governor_is_calm(const struct governor *governor);

/* Whether the gate has lately been slowing anyone. */
bool governor_slows(const struct governor *governor);

/* The start of the window that `status` shows, which is a whole second. */
uint64_t governor_shown_from_ns(const struct governor *governor, uint64_t now_ns);
