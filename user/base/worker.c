#include "base/worker.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"

/* The daemon locks its memory, and a job needs little. */
#define STACK_BYTES ((size_t)256 << 10)

int worker_start(struct worker *worker, void *(*job)(void *context), void *context)
{
	pthread_attr_t attributes;
	int err;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	err = pthread_create(&worker->thread, &attributes, job, context);
	pthread_attr_destroy(&attributes);
	worker->running = !err;
	return err ? fail(-err, "cannot start a thread: %s", strerror(err)) : 0;
}

bool worker_busy(struct worker *worker)
{
	if (worker->running && pthread_tryjoin_np(worker->thread, NULL) == 0)
		worker->running = false;
	return worker->running;
}

void worker_wait(struct worker *worker)
{
	if (worker->running)
		pthread_join(worker->thread, NULL);
	worker->running = false;
}

bool worker_wait_for(struct worker *worker, uint64_t longest_ns)
{
	uint64_t until_ns = clock_ns() + longest_ns;
	struct timespec until = { (time_t)(until_ns / NSEC_PER_SEC),
				  (long)(until_ns % NSEC_PER_SEC) };

	if (worker->running &&
	    pthread_clockjoin_np(worker->thread, NULL, CLOCK_MONOTONIC, &until) == 0)
		worker->running = false;
	return !worker->running;
}
