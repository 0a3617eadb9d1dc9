/* The kernel threads that have lately sent I/O to a resource's disks in the root cgroup's name. */
#pragma once

#include "device/storage.h"
#include "measure/probe.h"

struct thread_load {
	char name[sizeof(union sender_name) + 1]; /* of the thread, or of a worker's workqueue */
	double iops;
	double bytes_per_second;
};

struct thread_loads {
	struct thread_load items[SENDERS_PER_DISK]; /* the most bytes first */
	size_t count;
};

/* Over the last two to four seconds. */
struct thread_loads senders_read(const struct probe *probe, const struct storage *storage,
				 uint64_t now_ns);
