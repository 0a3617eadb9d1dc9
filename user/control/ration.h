/*
 * Rations the changes of a gate that stalls the disk each time it is set.
 *
 * One stall can cost more slow I/Os than a tail goal allows in ten seconds. So the opening falls
 * only when the goal keeps breaking, and rises only when the goal has earned the stall back.
 */
#pragma once

#include "base/base.h"

struct ration {
	uint64_t changed_ns;
	double stride;		/* of the next rise, relative */
	double before_rise;	/* the opening to go back to; 0 unless the last change was a rise */
	bool was_outrun;	/* in the last window, the storage did not keep up with it */
	double first_signal_ns; /* the first seen at this opening */
};

struct ration_request {
	uint64_t now_ns;
	double opening;
	double used;
	double wish;
	double signal_ns;
	double allowed_share;
	bool must_close;
	bool overrun;  /* a queue stands in the storage */
	bool far_over; /* most I/O is over the goal */
	bool may_open;
};

/* Under random arrivals, the wait in a queue grows sharply above this part of its capacity. */
#define KNEE_UTILISATION 0.85

void ration_start(struct ration *ration, uint64_t now_ns);

/* The opening to set: mostly the present one. */
double ration_grant(struct ration *ration, const struct ration_request *request);
