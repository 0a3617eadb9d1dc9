/* Writes to a file by way of a pipe and a thread, because the file may be on a stalled disk. */
#pragma once

#include <stdatomic.h>

#include "base/worker.h"

struct spool {
	int file_fd;
	bool ends_at_error; /* or else goes on trying */
	int pipe_fds[2];
	struct worker writer;
	atomic_int error; /* the errno of the last write that failed */
	atomic_uint_fast64_t dropped_lines;
};

/* Set the first two fields first. */
int spool_start(struct spool *spool, int room_bytes);

/* Never waits. A line of up to PIPE_BUF bytes is taken whole, or dropped. */
void spool_write(struct spool *spool, const char *line);

/* Returns whether all was written in time. If not, the spool's memory must stay until the exit. */
bool spool_stop(struct spool *spool);
