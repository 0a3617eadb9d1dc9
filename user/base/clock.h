/* The monotonic clock. */
#pragma once

#include <time.h>

#include "base/base.h"

/* The clock of bpf_ktime_get_ns(). */
static inline uint64_t clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NSEC_PER_SEC + (uint64_t)now.tv_nsec;
}
