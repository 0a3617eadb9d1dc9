/*
 * Models of real disks, for the simulator and for the VM's rigs. Each has the trait that makes its
 * kind hard to control. They have no clock: the caller says what time it is.
 */
#pragma once

#include <sys/queue.h>

#include "base/base.h"

#define DISK_BYTES (UINT64_C(64) << 30)
#define DISK_NEVER UINT64_MAX

enum disk_kind {
	DISK_SSD,   /* writes end in a buffer, and delay reads later, as programs and erases */
	DISK_HDD,   /* one head, which serves what is nearest: a stream starves random reads */
	DISK_CLOUD, /* wide and steady until a token bucket runs dry; outliers that no load causes */
	DISK_ARRAY, /* a queue at each spindle, a cache, and service times that vary */
	DISK_KINDS,
};

enum disk_op {
	DISK_READ,
	DISK_WRITE,
	DISK_FLUSH,
};

struct disk_request {
	enum disk_op op;
	uint32_t bytes;
	uint64_t offset_bytes;

	/* The rest is the model's. */
	TAILQ_ENTRY(disk_request) line;
	uint64_t arrived_ns;
	double mark;
};

struct disk_settings {
	enum disk_kind kind;
};

struct disk;

/* The model calls this once for each request, as soon as it knows when that will be done. */
typedef void disk_schedule_fn(void *context, struct disk_request *request, uint64_t due_ns);

struct disk *disk_new(const struct disk_settings *settings, uint64_t seed,
		      disk_schedule_fn *schedule, void *context);
void disk_free(struct disk *disk);

/* Call disk_advance() afterwards. */
void disk_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns);

/* Starts the work that is due. Returns when to call it again, or DISK_NEVER. */
uint64_t disk_advance(struct disk *disk, uint64_t now_ns);

/* From now on, everything takes so many times as long, and quotas are so many times smaller. */
void disk_slow_down(struct disk *disk, double factor);
