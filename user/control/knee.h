/*
 * Keeps a smooth rate at the knee of the storage.
 *
 * Below its capacity a rate hardly shows in latency, and above it the queue grows by the excess for
 * as long as that lasts: 1% too much adds a millisecond in every tenth of a second. So a
 * controller's wish is taken as a change of latency to bring about, and not as the next rate.
 */
#pragma once

#include "base/base.h"

struct knee {
	double edge;		   /* the rate last found to be too much */
	uint64_t trusted_until_ns; /* until then it is not probed in haste */
	double suspect_edge;	   /* from one window with a queue, which may have been a hiccup */
	unsigned int suspect_windows; /* for which that is kept */
	double calm_ns;		      /* the lowest signal at this edge */
	double usual_queue_ns;	      /* the smoothed signal near it, less the calm */
	unsigned int quiet_windows;   /* in a row, with much less queue than usual */
	double queue_part;	      /* of the room below the set point, which it aims to fill */
	double last_signal_ns;
	double last_error_ns;
	bool has_backlog; /* until knee_take_backlog() */
	double haste;	  /* grows while the steps go one way */
};

struct knee_request {
	uint64_t now_ns;
	double opening;
	double used;
	double wish;
	double signal_ns;
	double set_point_ns;
	double lag_s; /* from a change until it has been seen */
	double duration_s;
	double ios;	      /* of the class */
	double near_ios;      /* those near its goal, or over it */
	double allowed_share; /* of I/Os over the goal */
	bool in_debt;	      /* the class has lately had more of those than that */
};

/* Gives the first opening, for storage that is saturated at the rate used. */
double knee_start(struct knee *knee, const struct knee_request *request);

double knee_grant(struct knee *knee, const struct knee_request *request);

/* While the first backlog drains, the storage is still saturated, and shows its capacity again. */
void knee_check_edge(struct knee *knee, double requests, double duration_s);

/* Whether the last grant found a queue that stands, which is the caller's to drain. */
bool knee_take_backlog(struct knee *knee);

/* Whether the tail stays long with hardly any queue, and a lower set point could help. */
bool knee_is_spent(const struct knee *knee, double set_point_ns);

/* Whether more latency would buy no more throughput. */
bool knee_reached(const struct knee *knee, double opening);
