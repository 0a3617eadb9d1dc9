/* What the classes of one resource ask of it, on one host or summed over many. */
#pragma once

#include "config/config.h"
#include "control/sample.h"

/* Classes past this many count as `other`. */
#define MAX_SHARED_CLASSES 64

/* What a class is entitled to, for the hosts whose configuration lacks it. */
struct terms {
	double weight; /* 0 when not set */
	struct rate min, max;
	bool has_goal;
};

/* One class, on one host or on all. */
struct class_load {
	char class[MAX_NAME_BYTES + 1];
	struct terms terms;
	struct usage per_second;
	double busy_hosts;
	double hungry_hosts;	       /* those on which it wants more */
	double modest_use[RATE_UNITS]; /* per second, on the others */
	bool is_disputed;	       /* hosts give it different terms */
};

struct class_loads {
	struct class_load items[MAX_SHARED_CLASSES];
	size_t count;
	bool is_folded; /* `other` includes classes that found no room */
};

/* Gives NULL for a class that is not among them. */
const struct class_load *class_loads_find(const struct class_loads *class_loads, const char *class);

/* Adds to the class of that name. The first to come keep their places, and `other` has the last. */
void class_loads_add(struct class_loads *class_loads, const struct class_load *class_load);

struct usage class_loads_total(const struct class_loads *class_loads);

struct usage usage_scaled(const struct usage *usage, double factor);
