/* `--trace`: a CSV row for each class and period. */
#pragma once

#include "base/spool.h"
#include "resource/snapshot.h"

/* Readers find columns by name, so further ones at the end need no new version. */
#define TRACE_VERSION 1

struct trace {
	const char *path;    /* NULL when there is no trace */
	struct spool *spool; /* never freed while its disk is stalled */
	uint64_t started_ns;
	bool has_ended;
};

/* What a row says. The simulator writes the same ones. */
struct trace_row {
	uint64_t time_ns; /* since the start */
	uint64_t wall_ns; /* since 1970; 0 in a simulation */
	uint64_t duration_ns;
	const struct governor *governor;
	const struct decision *decision;
	const char *resource;
	enum gate_kind gate;
	enum state state;
	size_t class_id;
	const struct class_config *class;
	double moved;		       /* to it by the learner, as a part of the total */
	const struct stats_value *all; /* all three NULL for a class that has never had I/O */
	const struct stats_value *waited;
	const struct stats_value *commits;
	const struct limits_value *limits;
};

extern const char trace_header[];

/* With its line end. */
void trace_format(const struct trace_row *facts, char *row, size_t size);

/* An earlier trace at that path is kept as PATH.1. */
int trace_open(struct trace *trace, const char *path, uint64_t now_ns);
void trace_period(struct trace *trace, const struct snapshot *resource);
void trace_close(struct trace *trace);
