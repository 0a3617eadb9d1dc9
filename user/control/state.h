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
	OBSTACLE_ROOT_LOAD,
	OBSTACLE_NO_NEIGHBOUR,
	OBSTACLE_OWN_QUEUE,
};

struct goal_status {
	size_t class_id;
	struct goal goal;
	enum state state; /* STATE_IDLE while its class is */
	enum obstacle obstacle;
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
