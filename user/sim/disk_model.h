/* What a model of a disk provides, and what it may use. */
#pragma once

#include "base/random.h"
#include "sim/disk_types.h"

/* Of dies or spindles. A model may look at each of them in every call. */
#define DISK_MAX_UNITS 64

/* The smallest request that disk_most_iops() reckons with: a page. */
#define DISK_SMALL_BYTES 4096

TAILQ_HEAD(disk_line, disk_request);

struct disk {
	const struct disk_model *model;
	void *state;
	double values[DISK_KEYS];
	double slowness;
	struct random random;
	disk_schedule_fn *schedule;
	void *context;
};

/* The state starts zeroed. A model that schedules every request in submit() needs no advance(). */
struct disk_model {
	const char *name;
	size_t state_bytes;
	bool has_cache; /* without one, it never sees a flush */
	void (*start)(struct disk *disk);
	void (*submit)(struct disk *disk, struct disk_request *request, uint64_t now_ns);
	uint64_t (*advance)(struct disk *disk, uint64_t now_ns);
	double (*most_iops)(const double values[DISK_KEYS]);
};

extern const struct disk_model disk_ssd, disk_hdd, disk_cloud, disk_array;

static inline uint64_t disk_later(uint64_t one_ns, uint64_t other_ns)
{
	return one_ns > other_ns ? one_ns : other_ns;
}

/* How long something takes at the disk's present speed. Never 0, so that time moves on. */
static inline uint64_t disk_takes_ns(const struct disk *disk, double usual_ns)
{
	return (uint64_t)(usual_ns * disk->slowness) + 1;
}

/* The same, for a time that is lognormal. */
static inline uint64_t disk_draw_ns(struct disk *disk, double median_ns, double sigma)
{
	double radius = sqrt(random_exponential(&disk->random, 2));
	double normal = radius * cos(2 * M_PI * random_uniform(&disk->random));

	return disk_takes_ns(disk, median_ns * exp(sigma * normal));
}
