/* A figure of a scenario that changes with time: `servers = 4`, then `servers = 2 at 10s`. */
#pragma once

#include "base/base.h"

struct cue {
	uint64_t at_ns;
	double value;
};

struct script {
	struct cue *cues; /* in order of time */
	size_t count;
};

/* Adds "VALUE" or "VALUE at TIME". */
int script_add(struct script *script, const char *text,
	       int (*parse)(const char *text, double *value));

/* Before the first cue, this is the fallback. */
double script_at(const struct script *script, uint64_t now_ns, double fallback);

/* Over its cues; 0 without any. */
double script_highest(const struct script *script);
double script_lowest(const struct script *script);
