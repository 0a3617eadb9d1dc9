/* A thread that waits on the network or a disk for as long as the daemon runs, in the loop's place.
 */
#pragma once

#include <stdatomic.h>

#include "base/worker.h"

#define FOREVER_NS UINT64_MAX

struct background {
	struct worker worker;
	int interrupt_fd; /* readable once what the thread waits for is out of date */
	atomic_bool is_stopping;
	void (*round)(void *context);
	void *context;
};

/* Calls round() again and again, until it is stopped. */
int background_start(struct background *background, void (*round)(void *context), void *context);

bool background_is_started(const struct background *background);

/* Ends every wait of the present round. */
void background_interrupt(struct background *background);

/* For the thread. It also ends when fd, which may be -1, is readable. False if interrupted. */
bool background_sleep(struct background *background, uint64_t longest_ns, int fd);

/* Returns whether the thread has ended. If not, what it uses must stay until the exit. */
bool background_stop(struct background *background);
