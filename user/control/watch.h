/* Judges one goal from its class's own I/O: is the class active, and is the goal in danger? */
#pragma once

#include "config/units.h"
#include "control/sample.h"

/* A class's I/O over some stretch of time, set against its goal. */
struct evidence {
	double ios;
	double latency_ns;
	double over_ios; /* above the goal */
	double near_ios; /* above most of the goal; includes over_ios */
	double requests;
	double device_ns;
	struct usage usage;
};

struct watch {
	struct goal goal;
	double iops;	  /* smoothed over the time that the class is active */
	double mean_ns;	  /* smoothed */
	double mean_ios;  /* how many I/Os stand behind mean_ns */
	double lately_ns; /* roughly the goal's statistic over the last second, for people */
	double debt;	  /* I/Os' worth of latency beyond what the goal allows */
	uint64_t in_debt_since_ns;
	uint64_t last_excess_ns;
	uint64_t last_active_ns;
	uint64_t jammed_ns; /* when it was last in danger, with all its I/O slow */
	bool active;
	bool is_writer; /* it has written since it was last idle */
	bool unproven;	/* forgotten while in danger, and no period has met the goal since */
	struct evidence latest; /* the last period's */
};

void evidence_add(struct evidence *sum, const struct evidence *part);

void watch_observe(struct watch *watch, const struct class_sample *class, uint64_t now_ns,
		   uint64_t duration_ns);

/* After a large change of the opening, what came before says nothing about the goal. */
void watch_forget(struct watch *watch);

/* The share of I/Os that may be over the goal. A mean allows no such share; this stands in. */
double watch_allowed_share(const struct watch *watch);

/* There is more excess than chance explains, and it is recent. */
bool watch_in_danger(const struct watch *watch, uint64_t now_ns);

/* All of the last period's I/O was over the goal. */
bool watch_all_slow(const struct watch *watch);

/* So it was for a tail goal, and some before it too: there is no need to wait for more. */
bool watch_swamped(const struct watch *watch);

/* In danger, and not from a single burst. */
bool watch_keeps_breaking(const struct watch *watch, uint64_t now_ns);

/* What `status` calls violated. */
bool watch_broken(const struct watch *watch, uint64_t now_ns);
