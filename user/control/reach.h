/* Notices when closing the gate further no longer lowers latency. */
#pragma once

#include "control/window.h"

struct reach {
	double helped_opening; /* the widest opening that gave about the present latency */
	double helped_signal_ns;
	bool has_slowed;	  /* the storage, in the last observation */
	uint64_t futile_since_ns; /* 0 while closing still helps */
	uint64_t retry_at_ns;	  /* 0 unless the goal is out of reach */
	uint64_t retry_wait_ns;
};

/* Follows a descent. Returns for how long it has been futile, or 0. */
uint64_t reach_observe(struct reach *reach, enum opening_unit unit, double opening,
		       double signal_ns, bool at_floor, uint64_t now_ns);

/* Starts a new descent. */
void reach_restart(struct reach *reach);

/* Marks the goal as out of reach, until a retry that comes later each time. */
void reach_give_up(struct reach *reach, uint64_t now_ns);

static inline bool reach_given_up(const struct reach *reach)
{
	return reach->retry_at_ns != 0;
}
