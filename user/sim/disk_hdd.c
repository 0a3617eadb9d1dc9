/*
 * A hard disk with its write cache off. Of the requests that it sees, it serves the one that the
 * head reaches soonest, unless the oldest has waited past the drive's patience.
 */
#include "sim/disk_model.h"

/* SATA's native command queuing shows the drive this many requests. */
#define NCQ_DEPTH 32

/* Even a move to the next track waits for the head to settle. */
#define SETTLE_NS 800e3

struct hdd {
	struct disk_line waiting; /* a mark is the request's angle on the platter, in turns */
	uint64_t head_bytes;
	uint64_t free_ns;
};

static void hdd_start(struct disk *disk)
{
	struct hdd *hdd = disk->state;

	TAILQ_INIT(&hdd->waiting);
}

static void hdd_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns)
{
	struct hdd *hdd = disk->state;

	(void)now_ns;
	request->mark = random_uniform(&disk->random);
	TAILQ_INSERT_TAIL(&hdd->waiting, request, line);
}

/* The arm accelerates all the way, so a seek grows with the root of its distance. */
static double positioning_ns(const struct disk *disk, const struct disk_request *request,
			     uint64_t now_ns)
{
	const struct hdd *hdd = disk->state;
	double stroke = fabs((double)request->offset_bytes - (double)hdd->head_bytes) / DISK_BYTES;
	double seek_ns = SETTLE_NS + disk->values[DISK_SEEK_NS] * sqrt(stroke);
	double rotation_ns = disk->values[DISK_ROTATION_NS];
	double turns = request->mark - ((double)now_ns / disk->slowness + seek_ns) / rotation_ns;

	if (request->offset_bytes == hdd->head_bytes)
		return 0;
	return seek_ns + (turns - floor(turns)) * rotation_ns;
}

static struct disk_request *choose(const struct disk *disk, uint64_t now_ns)
{
	const struct hdd *hdd = disk->state;
	struct disk_request *best = TAILQ_FIRST(&hdd->waiting), *request = best;
	double best_ns = INFINITY;

	if ((double)(now_ns - best->arrived_ns) > disk->values[DISK_PATIENCE_NS])
		return best;
	for (int seen = 0; request && seen < NCQ_DEPTH && best_ns > 0; seen++) {
		double reach_ns = positioning_ns(disk, request, now_ns);

		if (reach_ns < best_ns) {
			best = request;
			best_ns = reach_ns;
		}
		request = TAILQ_NEXT(request, line);
	}
	return best;
}

static uint64_t hdd_advance(struct disk *disk, uint64_t now_ns)
{
	struct hdd *hdd = disk->state;
	struct disk_request *request;
	double transfer_ns;

	if (TAILQ_EMPTY(&hdd->waiting))
		return DISK_NEVER;
	if (hdd->free_ns > now_ns)
		return hdd->free_ns;

	request = choose(disk, now_ns);
	transfer_ns = request->bytes / disk->values[DISK_BYTES_PER_S] * NSEC_PER_SEC;
	hdd->free_ns =
		now_ns + disk_takes_ns(disk, positioning_ns(disk, request, now_ns) + transfer_ns);
	hdd->head_bytes = request->offset_bytes + request->bytes;
	TAILQ_REMOVE(&hdd->waiting, request, line);
	disk->schedule(disk->context, request, hdd->free_ns);
	return hdd->free_ns;
}

/* A stream never seeks. */
static double hdd_most_iops(const double values[DISK_KEYS])
{
	return values[DISK_BYTES_PER_S] / DISK_SMALL_BYTES;
}

const struct disk_model disk_hdd = {
	.name = "hdd",
	.state_bytes = sizeof(struct hdd),
	.start = hdd_start,
	.submit = hdd_submit,
	.advance = hdd_advance,
	.most_iops = hdd_most_iops,
};
