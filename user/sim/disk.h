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

/* Both give NULL past the last. */
const char *disk_kind_name(size_t kind);
const char *disk_key_name(size_t key);

/* Parses a value and checks its range. The kind need not be known yet. */
int disk_set(struct disk_settings *settings, size_t key, const char *value);

/* Fails if a key is set that the kind does not have. */
int disk_check(const struct disk_settings *settings);

/* What is set, or else the default. */
double disk_value(const struct disk_settings *settings, enum disk_key key);

/* Whether it has a volatile write cache, so that the kernel sends it flushes. */
bool disk_has_cache(enum disk_kind kind);

/* No load of requests of 4 KiB or more sustains a higher rate. */
double disk_most_iops(const struct disk_settings *settings);

struct disk;

/*
 * The model calls this once for each request, as soon as it knows when that will be done, and does
 * not touch the request again. It must not call back into the disk.
 */
typedef void disk_schedule_fn(void *context, struct disk_request *request, uint64_t due_ns);

struct disk *disk_new(const struct disk_settings *settings, uint64_t seed,
		      disk_schedule_fn *schedule, void *context);
void disk_free(struct disk *disk);

/* Call disk_advance() afterwards. */
void disk_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns);

/* Starts the work that is due. Returns when to call it again, or DISK_NEVER. */
uint64_t disk_advance(struct disk *disk, uint64_t now_ns);

/*
 * From now on, everything takes so many times as long as the settings say, and quotas are so many
 * times smaller. A factor of 1 ends it.
 */
void disk_slow_down(struct disk *disk, double factor);
