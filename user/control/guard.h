/* One goal's say in the opening: its watch, its aim, its controller, and when to give up. */
#pragma once

#include "control/aim.h"
#include "control/controller.h"
#include "control/reach.h"
#include "control/window.h"

/* Why a goal that is broken stays so. */
enum obstacle {
	OBSTACLE_NONE,
	OBSTACLE_DEVICE, /* throttling no longer helps */
	OBSTACLE_ROOT_LOAD,
	OBSTACLE_NO_NEIGHBOUR,
	OBSTACLE_OWN_QUEUE,
};

struct guard {
	size_t class_id;
	struct watch watch;
	struct evidence evidence; /* over the governor's window */
	struct aim aim;
	struct reach reach;
	const struct resource_config *settings;
	const struct controller *controller;
	void *controller_state;
	bool engaged;
	enum obstacle obstacle;
	double signal_ns;
	double open_signal_ns;	/* when it last engaged at an open gate */
	double open_latency_ns; /* the class's mean at that time */
	struct rate entry;	/* the total above which the bands give its class a share */
	double ceiling;		/* on the opening; 0 for none */
	double doubted_from_ns; /* the set point before a plateau that has just been found */
	double owed_ios;	/* slow I/Os to make up for before the ceiling rises */
};

/* The gate, as a guard finds it at the end of a window. */
struct position {
	uint64_t now_ns;
	const struct window *window;
	struct reading reading;
	double opening;
	enum opening_unit unit;
	double capacity_requests_per_second; /* of the busiest disk, with the gate open */
	bool binds;			     /* someone is being slowed by it */
	bool at_floor;
	bool saturated;
	bool queues_by_chance; /* a high signal does not mean that it is still closing */
	bool hides_signal;     /* it keeps the signal below the set point by itself */
};

struct wish {
	double opening;
	bool retreat; /* to where throttling still helped, in one step */
};

void guard_init(struct guard *guard, size_t class_id, const struct goal *goal,
		const struct resource_config *settings);
void guard_free(struct guard *guard);

/* Engages if the goal is in danger from load that the gate reaches. Returns whether it did. */
bool guard_engage(struct guard *guard, const struct position *at, const struct gate_traits *gate);

/* When requests are cut up: a plateau that larger ones have shown does not hold for their pieces.
 */
void guard_forget_plateau(struct guard *guard, const struct position *at);

/* For an engaged guard. The leader is the one whose wish was lowest last time. */
struct wish guard_wish(struct guard *guard, const struct position *at, bool leads);

/* Whether more than half of the window's I/Os were over the goal. */
bool guard_is_mostly_over(const struct guard *guard);

/* Whether everyone's latency in the storage is over the goal, and the class has felt that. */
bool guard_is_overrun(const struct guard *guard, const struct position *at);

/* Whether the latency is bad enough to be worth a stall. */
bool guard_must_close(const struct guard *guard, uint64_t now_ns);

/* The goal, or what stands in for it while it is out of reach. */
double guard_goal_ns(const struct guard *guard);
