/* How each class fared in a simulation: the document that `sim --json` prints. */
#pragma once

#include "base/json.h"
#include "control/tally.h"

#define SCORE_VERSION 1

struct score {
	struct tally whole;
	struct tally round; /* goals are judged over rounds of five seconds */
	struct tally whole_commits, round_commits;
	uint64_t round_ns;
	double bytes;
	double excess_ns; /* summed over the rounds */
	uint64_t over_goal_ns;
};

void score_add(struct score *score, const struct class_config *class,
	       const struct class_sample *sample, uint64_t duration_ns);

/* Judges what is left of the last round. */
void score_finish(struct score *score, const struct class_config *class);

void score_put(json_object *object, const struct score *score, const struct class_config *class,
	       uint64_t duration_ns);
