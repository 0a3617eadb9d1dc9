#include "base/worker.h"

#include <semaphore.h>
#include <string.h>

#include "base/clock.h"
#include "base/failure.h"
#include "base/resident.h"

/* The daemon locks its memory, and a job needs little. */
#define STACK_BYTES ((size_t)256 << 10)

#define MAX_SPARES 8

struct spare {
	struct worker own;
	sem_t begun, ended;
	void *(*job)(void *context);
	void *context;
	struct worker *borrower;
};

static struct spare spares[MAX_SPARES];
static size_t spare_count;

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

static void take(sem_t *semaphore)
{
	while (sem_wait(semaphore))
		;
}

static void *stand_by(void *context)
{
	struct spare *spare = context;

	resident_take_stack();
	for (;;) {
		take(&spare->begun);
		spare->job(spare->context);
		sem_post(&spare->ended);
	}
	return NULL;
}

void worker_keep_spares(size_t wanted)
{
	for (; spare_count < wanted && spare_count < MAX_SPARES; spare_count++) {
		struct spare *spare = &spares[spare_count];

		sem_init(&spare->begun, 0, 0);
		sem_init(&spare->ended, 0, 0);
		if (worker_start(&spare->own, stand_by, spare))
			return;
	}
}

int worker_borrow(struct worker *worker, void *(*job)(void *context), void *context)
{
	for (struct spare *spare = spares; spare < spares + spare_count; spare++) {
		/* A borrower may have gone to sleep without asking whether its job has ended. */
		if (spare->borrower && worker_busy(spare->borrower))
			continue;
		spare->borrower = worker;
		spare->job = job;
		spare->context = context;
		*worker = (struct worker){ .spare = spare, .running = true };
		sem_post(&spare->begun);
		return 0;
	}
	return worker_start(worker, job, context);
}

static void finish(struct worker *worker)
{
	if (worker->spare)
		worker->spare->borrower = NULL;
	*worker = (struct worker){};
}

bool worker_busy(struct worker *worker)
{
	if (worker->running && (worker->spare ? sem_trywait(&worker->spare->ended)
					      : pthread_tryjoin_np(worker->thread, NULL)) == 0)
		finish(worker);
	return worker->running;
}

void worker_wait(struct worker *worker)
{
	if (worker->spare)
		take(&worker->spare->ended);
	else if (worker->running)
		pthread_join(worker->thread, NULL);
	finish(worker);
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
