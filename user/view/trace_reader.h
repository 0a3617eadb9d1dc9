/* Reads a trace back, as `--trace` wrote it or as an editor or a spreadsheet saved it again. */
#pragma once

#include "config/gates.h"
#include "control/state.h"

/* Most of a day for three classes that are never idle. */
#define MAX_TRACE_BYTES ((size_t)256 << 20)

/* Classes, counted once for each resource that they have rows for. */
#define MAX_TRACE_SERIES 65536

enum subject {
	SUBJECT_IO,
	SUBJECT_COMMITS,
	SUBJECTS,
};

/* Of one subject. A latency is 0 without any, and a goal without one. */
struct timing {
	double per_second;
	double mean_us, p50_us, p99_us;
	double goal_us;
	double goal_percentile; /* 0 for a mean */
};

/* One class in one period. */
struct point {
	double end_s;
	double duration_s;
	double opening;
	double bytes_per_second;
	double added_delay_us;
	struct timing timings[SUBJECTS];
	enum gate_kind gate;
	enum state state;
};

struct series {
	char *class;	      /* printable, as is a resource's name */
	struct point *points; /* in the order of time; at least one */
	size_t count;
};

struct recorded_resource {
	char *name;
	struct series *classes; /* at least one */
	size_t class_count;
};

struct recording {
	struct recorded_resource *resources; /* at least one */
	size_t resource_count;
	unsigned int cut_line; /* an unfinished last row that was left out, or 0 */
};

/* Free the recording even after a failure. name is for messages. */
int trace_parse(const char *name, const char *bytes, size_t length, struct recording *recording);
int trace_load(const char *path, struct recording *recording);
void recording_free(struct recording *recording);

#define AUTO_RECORDING __attribute__((cleanup(recording_free)))
