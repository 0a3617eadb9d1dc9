/* What a disk is given: requests, and the settings of its model. */
#pragma once

#include <sys/queue.h>

#include "base/base.h"

#define DISK_BYTES (UINT64_C(64) << 30)

#define DISK_NEVER UINT64_MAX

enum disk_kind {
	DISK_SSD,   /* writes end in a buffer, and delay reads later, as programs and erases */
	DISK_HDD,   /* one head, which serves what is nearest: a stream starves random reads */
	DISK_CLOUD, /* wide and steady until a token bucket runs dry; outliers that no load causes
		     */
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

enum disk_key {
	DISK_DIES,
	DISK_READ_NS,
	DISK_PROGRAM_NS,
	DISK_ERASE_NS,
	DISK_ERASE_EVERY,
	DISK_AMPLIFICATION,
	DISK_BUFFER_BYTES,
	DISK_SEEK_NS,
	DISK_ROTATION_NS,
	DISK_BYTES_PER_S,
	DISK_PATIENCE_NS,
	DISK_IOPS,
	DISK_BUCKET_NS,
	DISK_MEDIAN_NS,
	DISK_OUTLIERS,
	DISK_SPINDLES,
	DISK_SPINDLE_NS,
	DISK_SPREAD,
	DISK_HITS,
	DISK_KEYS,
};

/* A key that is not set has its default. Percentages are kept as parts of 1. */
struct disk_settings {
	enum disk_kind kind;
	bool is_set[DISK_KEYS];
	double values[DISK_KEYS];
};

/*
 * The model calls this once for each request, as soon as it knows when that will be done, and does
 * not touch the request again. It must not call back into the disk.
 */
typedef void disk_schedule_fn(void *context, struct disk_request *request, uint64_t due_ns);
