/* Runs one job at a time on a thread of its own, so that the loop never waits on a disk. */
#pragma once

#include <pthread.h>

#include "base/base.h"

struct worker {
	pthread_t thread;
	bool running;
};

int worker_start(struct worker *worker, void *(*job)(void *context), void *context);

/* Once this is false, everything that the job wrote can be read. */
bool worker_busy(struct worker *worker);

void worker_wait(struct worker *worker);

/* Returns whether the job ended within that time. */
bool worker_wait_for(struct worker *worker, uint64_t longest_ns);
