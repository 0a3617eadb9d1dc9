/*
 * A striped array behind a battery-backed cache, which a small request may hit. Each spindle serves
 * its own queue in order, so some are idle while others have a backlog.
 */
#include "sim/disk_model.h"

/* The usual default of RAID controllers. */
#define STRIPE_BYTES (UINT64_C(64) << 10)

/* The trip to the controller and back, which is all that a hit takes; lognormal. */
#define CONTROLLER_NS 200e3
#define CONTROLLER_SIGMA 0.2

struct array {
	uint64_t free_ns[DISK_MAX_UNITS];
};

static uint64_t visit_spindles(struct disk *disk, const struct disk_request *request,
			       uint64_t now_ns)
{
	struct array *array = disk->state;
	uint64_t end_bytes = request->offset_bytes + request->bytes, due_ns = now_ns;
	double sigma = disk->values[DISK_SPREAD];

	/* The setting is the mean, so that the spread does not change the capacity. */
	double median_ns = disk->values[DISK_SPINDLE_NS] * exp(-sigma * sigma / 2);

	for (uint64_t stripe = request->offset_bytes / STRIPE_BYTES;
	     stripe * STRIPE_BYTES < end_bytes; stripe++) {
		uint64_t *free_ns = &array->free_ns[stripe % (uint64_t)disk->values[DISK_SPINDLES]];

		*free_ns = disk_later(*free_ns, now_ns) + disk_draw_ns(disk, median_ns, sigma);
		due_ns = disk_later(due_ns, *free_ns);
	}
	return due_ns;
}

static void array_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns)
{
	uint64_t due_ns = now_ns + disk_draw_ns(disk, CONTROLLER_NS, CONTROLLER_SIGMA);

	if (request->bytes > STRIPE_BYTES ||
	    random_uniform(&disk->random) >= disk->values[DISK_HITS])
		due_ns = disk_later(due_ns, visit_spindles(disk, request, now_ns));
	disk->schedule(disk->context, request, due_ns);
}

static double array_most_iops(const double values[DISK_KEYS])
{
	return values[DISK_SPINDLES] * NSEC_PER_SEC / values[DISK_SPINDLE_NS] /
	       (1 - values[DISK_HITS]);
}

const struct disk_model disk_array = {
	.name = "array",
	.state_bytes = sizeof(struct array),
	.submit = array_submit,
	.most_iops = array_most_iops,
};
