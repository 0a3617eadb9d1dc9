/*
 * Models of real disks, for the simulator and for the VM's rigs. Each has the trait that makes its
 * kind hard to control. They have no clock: the caller says what time it is.
 */
#pragma once

#include "sim/disk_types.h"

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
