/* What control is told of the classes, and what it decides. */
#pragma once

#include "control/lever.h"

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

	double held_iops;   /* not 0 while a baseline is measured: for each class without a goal */
	bool smooth;	    /* a change of a class's rate costs the gate nothing */
	bool spares_rivals; /* from caps under a depth, which may be what holds commits up */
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
