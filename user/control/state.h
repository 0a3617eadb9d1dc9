/* How a goal stands, and with it its resource. */
#pragma once

#include "config/units.h"

enum state {
	STATE_IDLE,
	STATE_OPEN,
	STATE_HOLDING,
	STATE_UNREACHABLE,
	STATE_VIOLATED,
	STATES,
};

/* Why a goal that is broken stays so. */
enum obstacle {
	OBSTACLE_NONE,
	OBSTACLE_DEVICE, /* throttling no longer helps */
	OBSTACLE_MIN,	 /* it would, but the neighbours are down to a `min` that was set */
	OBSTACLE_PRICE,	 /* it would, but a derived goal may cost them no more */
	OBSTACLE_ROOT_LOAD,
	OBSTACLE_NO_NEIGHBOUR,
	OBSTACLE_OWN_QUEUE,
};

/*
 * A derived goal is so many times its baseline: an I/O's own time, the wait for one request ahead
 * of it, and a tenth to spare. It leaves the neighbours at least that part of their throughput.
 */
#define DERIVED_MARGIN 2.2
#define DERIVED_LEAST_SHARE 0.2

/* Where a baseline comes from. */
enum baseline_source {
	BASELINE_UNKNOWN,
	BASELINE_GUESSED, /* the neighbours could not be held, so it is a part of the present
			     latency */
	BASELINE_REMEMBERED,
	BASELINE_MEASURED,
};

/* The evidence for a derived goal. */
struct derivation {
	enum baseline_source source;
	double baseline_ns; /* the goal's statistic while the class is not contended */
	double ios;	    /* that it was measured on */
	bool is_priced;	    /* the goal is what DERIVED_LEAST_SHARE buys */
};

struct goal_status {
	size_t class_id;
	struct goal goal;
	enum state state; /* STATE_IDLE while its class is */
	enum obstacle obstacle;
	struct derivation derivation;
	bool is_broken;	       /* in the window that `status` shows */
	bool is_in_danger;     /* lately */
	bool has_late_commits; /* neighbours have held up more of them than it allows */
	bool is_inverted;      /* it waits for I/O that a limit holds */
	uint64_t stuck_ns;     /* for which a commit has been held up; 0 if none is */

	/* For the one goal that sets the opening. */
	bool leads;
	double signal_ns; /* the last that the controller saw */
	double set_point_ns;
};

const char *state_name(enum state state);
const char *baseline_source_name(enum baseline_source source);
