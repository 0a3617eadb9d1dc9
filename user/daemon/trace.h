/* `--trace`: a CSV row for each class and period. */
#pragma once

#include "daemon/resource.h"

#define TRACE_VERSION 1

/* Rows go through a pipe to a thread, because the file may be on the disk that is stalled. */
struct trace {
	const char *path; /* NULL when there is no trace */
	int file_fd;
	int pipe_fds[2];
	struct worker writer;
	uint64_t started_ns;
	uint64_t dropped_rows;
};

int trace_open(struct trace *trace, const char *path, uint64_t now_ns);
void trace_period(struct trace *trace, const struct resource *resource);
void trace_close(struct trace *trace);
