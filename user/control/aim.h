/*
 * The slow outer loop of one goal.
 *
 * The controller steers on a fast signal: the device latency of all classes, scaled to this one.
 * The aim is the set point for that signal, and it moves with what the class itself sees.
 */
#pragma once

#include "control/watch.h"

struct aim {
	double scale;	       /* from all classes' device latency to this class's */
	double scale_requests; /* how many of the class's requests stand behind that */
	double checked_scale;
	double set_point_ns;
	double lowest_ns; /* a lower set point has been seen not to help; 0 until then */
	double clear_ios; /* since the tail last came near the goal */
};

/* What the gate's position allows the set point to do. */
struct leeway {
	bool may_fall;
	bool may_rise;
	bool saturated; /* opening further would bring no throughput */
};

/* Both take the device latency of all classes over the same time as the evidence. */
void aim_start(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
	       double device_latency_ns);
double aim_signal_ns(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
		     double device_latency_ns);

void aim_adjust(struct aim *aim, const struct watch *watch, const struct evidence *evidence,
		struct leeway leeway);

/* Whether the class's latency has stayed well clear of the goal for long enough to tell. */
bool aim_has_room(const struct aim *aim, const struct watch *watch);

bool aim_on_plateau(const struct aim *aim);

/* How many of these I/Os the loop may let go over the goal, in finding the edge. */
double aim_spendable_ios(const struct watch *watch, const struct evidence *evidence);
