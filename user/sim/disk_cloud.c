/*
 * A cloud volume. Requests pass two token buckets in order of arrival, one of operations and one of
 * bytes, and are then served side by side. Latency gives no warning before a bucket runs dry.
 */
#include "sim/disk_model.h"

/* Providers count a larger request as several operations. */
#define OPERATION_BYTES (256 * 1024.0)

/* The network to the volume carries about 1 GB/s. */
#define TRANSFER_NS_PER_BYTE 1.0

/* Lognormal, with a 99th percentile of twice the median. */
#define SERVICE_SIGMA 0.3

/* An outlier, such as a retry on another replica, lies well clear of that. */
#define OUTLIER_FACTOR 12

/* Each bucket is kept as the time at which all that has passed it is paid for. */
struct cloud {
	double operations_paid_ns, bytes_paid_ns;
};

/* The buckets start full. */
static void cloud_start(struct disk *disk)
{
	struct cloud *cloud = disk->state;

	cloud->operations_paid_ns = cloud->bytes_paid_ns = -INFINITY;
}

static double pay(const struct disk *disk, double *paid_ns, double cost_s, uint64_t now_ns)
{
	*paid_ns = fmax(*paid_ns, (double)now_ns - disk->values[DISK_BUCKET_NS]) +
		   cost_s * disk->slowness * NSEC_PER_SEC;
	return *paid_ns;
}

static void cloud_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns)
{
	struct cloud *cloud = disk->state;
	double operations_s = ceil(request->bytes / OPERATION_BYTES) / disk->values[DISK_IOPS];
	double bytes_s = request->bytes / disk->values[DISK_BYTES_PER_S];
	double paid_ns = fmax(pay(disk, &cloud->operations_paid_ns, operations_s, now_ns),
			      pay(disk, &cloud->bytes_paid_ns, bytes_s, now_ns));
	double median_ns = disk->values[DISK_MEDIAN_NS];
	uint64_t due_ns = disk_later(now_ns, (uint64_t)fmax(paid_ns, 0));

	if (random_uniform(&disk->random) < disk->values[DISK_OUTLIERS])
		median_ns *= OUTLIER_FACTOR;
	due_ns += disk_takes_ns(disk, request->bytes * TRANSFER_NS_PER_BYTE);
	disk->schedule(disk->context, request,
		       due_ns + disk_draw_ns(disk, median_ns, SERVICE_SIGMA));
}

static double cloud_most_iops(const double values[DISK_KEYS])
{
	return fmin(values[DISK_IOPS], values[DISK_BYTES_PER_S] / DISK_SMALL_BYTES);
}

const struct disk_model disk_cloud = {
	.name = "cloud",
	.state_bytes = sizeof(struct cloud),
	.start = cloud_start,
	.submit = cloud_submit,
	.most_iops = cloud_most_iops,
};
