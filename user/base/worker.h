/* Runs one job at a time on a thread of its own, so that the loop never waits on a disk. */
#pragma once

#include <pthread.h>

#include "base/base.h"

struct worker {
	pthread_t thread;
	struct spare *spare; /* in place of a thread of its own */
	bool running;
};

int worker_start(struct worker *worker, void *(*job)(void *context), void *context);

/*
 * A new thread takes page faults, which resident.h rules out. So a job that recurs
 * borrows a spare thread if one is free. Spares live as long as the process, with the privileges
 * and the blocked signals of the one thread that may make, borrow and wait for them.
 */
void worker_keep_spares(size_t wanted);
int worker_borrow(struct worker *worker, void *(*job)(void *context), void *context);

/* Once this is false, everything that the job wrote can be read. */
bool worker_busy(struct worker *worker);

void worker_wait(struct worker *worker);

/* Returns whether a job from worker_start() ended within that time. */
bool worker_wait_for(struct worker *worker, uint64_t longest_ns);
