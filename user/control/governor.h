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

struct decision {
	double opening; /* 0 when the gate is open */
	enum opening_unit unit;
	double depth_requests;	/* that stays beneath a rate; 0 for none */
	double disk_share;	/* the busiest disk's part of the load, when the opening was set */
	uint32_t request_bytes; /* 0 for no cap */
	uint32_t priced_bytes;	/* for OPENING_PACE: so many count as a request; 0 if size is free */
	double delay_ns; /* for OPENING_DELAY: what keeps the requests in flight at the opening */
	bool smooth;	 /* a change of a class's rate costs the gate nothing */
	double leader_cost; /* of one of its requests, in the opening's */
	double leader_iops; /* what the leader takes of a rate */
	double yield_ns;    /* if on packets: the others stand back so long for each of its I/Os */
	double yielded_share;	/* of the time, at its usual rate */
	size_t leader_class_id; /* whose goal sets the opening */
};

/* What the classes need of the resource, whatever the goals say. */
struct floor {
	double iops;
	bool has_min; /* a class's `min` is part of it */
};

/* What the storage has been doing at one position. */
struct pace_of_storage {
	double latency_ns;
	double bytes_per_second;
	double seen_ns;
};

struct governor {
	const struct resource_config *settings;
	struct gate_traits gate;
	struct guard *guards;
	size_t guard_count;
	void *controller_state;

	enum mode mode;
	struct position at;
	struct decision decision;
	struct guard *leader; /* NULL when the gate is open */
	double signal_ns;     /* the last that the controller saw, and its set point */
	double set_point_ns;
	double leader_iops;
	struct floor floor;

	uint64_t now_ns;
	uint64_t closed_ns;
	uint64_t moved_ns;
	uint64_t bound_ns;     /* when the gate last slowed a neighbour */
	uint64_t met_ns;       /* the leader's goal has been met from this whole second on */
	uint64_t shown_ns;     /* the same, once it has first been held since the gate closed */
	double unsettled_ns;   /* how much longer the last change needs to show */
	double in_flight_requests; /* in the last period */
	bool binds;
	struct window window;
	struct reading reading;
	struct pace_of_storage usual;
	double wait_ns; /* for a place in the device and in it, before the last fall of a depth */
	double needless_cap_ns;

	struct position resumed; /* after a drain or a failed probe */
	double probe_step;
	double probe_budget; /* the leader's, when the probe began */
	double probe_price;
	uint64_t probe_due_ns;
	uint64_t probe_wait_ns;

	struct position learned; /* where the gate last held a goal before it opened */
	struct position former;	 /* where it stood before the storage got slower */
	double former_latency_ns; /* 0 if there is no such position */
};

#define FOR_EACH_GUARD(each, of)                                                                   \
	for (struct guard *each = (of)->guards; each < (of)->guards + (of)->guard_count; each++)

void governor_init(struct governor *governor, const struct config *config,
		   const struct resource_config *resource, const struct gate_traits *gate);
void governor_free(struct governor *governor);

/*
 * Takes over from a governor of the same gate. old_class_ids[] gives each class's id in the old
 * configuration, or NEW_CLASS.
 */
void governor_inherit(struct governor *governor, const struct governor *old,
		      const size_t *old_class_ids);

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

/* The latency in the device that a goal can bear. */
double bearable_latency_ns(const struct goal *goal);
