/* One episode: a time in which a class's goal on a resource was broken, or had to be held. */
#pragma once

#include "resource/neighbours.h"
#include "resource/snapshot.h"

/* The class whose episode a resource is in. */
struct sufferer {
	const char *class;
	const char *host; /* empty for this one */
	size_t slot;	  /* NO_SLOT on another host */
	enum state state;
};

struct episode_goal {
	struct goal goal;
	double worst_ns; /* in one period */
};

/* Its times and sums are of the periods that were in it. It may have had short pauses. */
struct episode {
	char resource[MAX_NAME_BYTES + 1];
	char class[MAX_NAME_BYTES + 1];
	char host[MAX_NAME_BYTES + 1];
	uint64_t start_wall_ns;
	uint64_t start_ns, end_ns; /* the end of its last period so far */
	double state_s[STATES];
	char reasons[STATES][512]; /* the last in each; they name no process */

	/* How much the class suffered. */
	struct episode_goal goals[MAX_GOALS_PER_CLASS];
	size_t goal_count;
	struct stats_value waited, commits;
	double over_goal_s;

	/* Who caused it. These rates are summed over the time that was surveyed. */
	struct neighbours neighbours, own;
	double surveyed_s;
	uint64_t surveyed_ns;

	/* What was done, and what the other classes got meanwhile. */
	enum gate_kind gate;
	bool is_slowing;
	double slowed_s;
	double least_opening;
	enum opening_unit opening_unit;
	struct usage slowed; /* only I/Os, bytes and waits */
	double before[RATE_UNITS];

	bool is_announced;
};

/* Both take the period that the resource has just ended. A new episode is then added to. */
struct episode *episode_new(const struct snapshot *resource, const struct sufferer *sufferer);
void episode_add(struct episode *episode, const struct snapshot *resource,
		 const struct sufferer *sufferer);

/* Notes the reason and the neighbours, unless that was done within the last second. */
void episode_survey(struct episode *episode, const struct resource *resource,
		    const struct sufferer *sufferer);

/* The record that `history --json` prints. */
json_object *episode_json(const struct episode *episode, const char *ending);
