/*
 * An SSD. A write is acknowledged once it is in the buffer, which the dies drain in the background,
 * between garbage collection and erases. A read overtakes the background work of its die, but not
 * the operation under way. So writers see little of the delay that they cause.
 */
#include "sim/disk_model.h"

/* TLC flash reads one page, and programs one on each of four planes at once. */
#define READ_PAGE_BYTES (UINT64_C(16) << 10)
#define PROGRAM_PAGE_BYTES (UINT64_C(64) << 10)

/* Flash is steady: these are the sigmas of lognormal times. */
#define PAGE_SIGMA 0.15
#define ERASE_SIGMA 0.1

/* A command that touches no flash takes this part of a read, and its data moves at SATA's speed. */
#define COMMAND_PART 0.25
#define TRANSFER_NS_PER_BYTE 2.5

struct die {
	uint64_t free_ns;
	uint64_t programming_bytes;
};

struct ssd {
	struct die dies[DISK_MAX_UNITS];
	size_t die_count;

	/* A write's mark is its bytes in the buffer; a flush's, the total that must have drained.
	 */
	struct disk_line writes, flushes;

	/* Running totals: into the buffer, from there to a die, and safe in flash. */
	uint64_t accepted_bytes, taken_bytes, drained_bytes;

	double garbage_bytes;
	uint64_t programs_since_erase;
};

static void ssd_start(struct disk *disk)
{
	struct ssd *ssd = disk->state;

	ssd->die_count = (size_t)disk->values[DISK_DIES];
	TAILQ_INIT(&ssd->writes);
	TAILQ_INIT(&ssd->flushes);
}

static void read_pages(struct disk *disk, struct disk_request *request, uint64_t now_ns)
{
	struct ssd *ssd = disk->state;
	uint64_t end_bytes = request->offset_bytes + request->bytes, due_ns = now_ns;

	for (uint64_t page = request->offset_bytes / READ_PAGE_BYTES;
	     page * READ_PAGE_BYTES < end_bytes; page++) {
		struct die *die = &ssd->dies[page % ssd->die_count];

		die->free_ns = disk_later(die->free_ns, now_ns) +
			       disk_draw_ns(disk, disk->values[DISK_READ_NS], PAGE_SIGMA);
		due_ns = disk_later(due_ns, die->free_ns);
	}
	disk->schedule(disk->context, request, due_ns);
}

static void ssd_submit(struct disk *disk, struct disk_request *request, uint64_t now_ns)
{
	struct ssd *ssd = disk->state;

	switch (request->op) {
	case DISK_READ:
		read_pages(disk, request, now_ns);
		break;
	case DISK_WRITE:
		request->mark = 0;
		TAILQ_INSERT_TAIL(&ssd->writes, request, line);
		break;
	case DISK_FLUSH:
		request->mark = (double)ssd->accepted_bytes;
		TAILQ_INSERT_TAIL(&ssd->flushes, request, line);
		break;
	}
}

static void acknowledge(struct disk *disk, struct disk_line *line, uint32_t bytes, uint64_t now_ns)
{
	struct disk_request *request = TAILQ_FIRST(line);
	double usual_ns = COMMAND_PART * disk->values[DISK_READ_NS] + bytes * TRANSFER_NS_PER_BYTE;

	TAILQ_REMOVE(line, request, line);
	disk->schedule(disk->context, request, now_ns + disk_takes_ns(disk, usual_ns));
}

/* A write enters piece by piece as room appears, so it may be larger than the buffer. */
static void accept_writes(struct disk *disk, uint64_t now_ns)
{
	struct ssd *ssd = disk->state;
	struct disk_request *request;

	while ((request = TAILQ_FIRST(&ssd->writes))) {
		double room_bytes = disk->values[DISK_BUFFER_BYTES] -
				    (double)(ssd->accepted_bytes - ssd->drained_bytes);
		double piece_bytes = fmin(room_bytes, request->bytes - request->mark);

		ssd->accepted_bytes += (uint64_t)piece_bytes;
		request->mark += piece_bytes;
		if (request->mark < request->bytes)
			return;
		if (request->bytes < PROGRAM_PAGE_BYTES)
			ssd->garbage_bytes +=
				request->bytes * (disk->values[DISK_AMPLIFICATION] - 1);
		acknowledge(disk, &ssd->writes, request->bytes, now_ns);
	}
}

static bool must_erase(const struct disk *disk)
{
	const struct ssd *ssd = disk->state;

	return (double)ssd->programs_since_erase >= disk->values[DISK_ERASE_EVERY];
}

static bool must_collect(const struct ssd *ssd)
{
	return ssd->garbage_bytes >= PROGRAM_PAGE_BYTES;
}

/* Only a flush has a page programmed before it is full. */
static uint64_t next_page_bytes(const struct ssd *ssd)
{
	const struct disk_request *flush = TAILQ_LAST(&ssd->flushes, disk_line);
	uint64_t waiting_bytes = ssd->accepted_bytes - ssd->taken_bytes;

	if (waiting_bytes >= PROGRAM_PAGE_BYTES)
		return PROGRAM_PAGE_BYTES;
	return flush && (double)ssd->taken_bytes < flush->mark ? waiting_bytes : 0;
}

static bool has_work(const struct disk *disk)
{
	return must_erase(disk) || must_collect(disk->state) || next_page_bytes(disk->state);
}

static void start_work(struct disk *disk, struct die *die, uint64_t now_ns)
{
	struct ssd *ssd = disk->state;

	if (must_erase(disk)) {
		ssd->programs_since_erase = 0;
		die->free_ns =
			now_ns + disk_draw_ns(disk, disk->values[DISK_ERASE_NS], ERASE_SIGMA);
		return;
	}
	if (must_collect(ssd)) {
		ssd->garbage_bytes -= PROGRAM_PAGE_BYTES;
	} else {
		die->programming_bytes = next_page_bytes(ssd);
		ssd->taken_bytes += die->programming_bytes;
	}
	ssd->programs_since_erase++;
	die->free_ns = now_ns + disk_draw_ns(disk, disk->values[DISK_PROGRAM_NS], PAGE_SIGMA);
}

static uint64_t ssd_advance(struct disk *disk, uint64_t now_ns)
{
	struct ssd *ssd = disk->state;
	struct die *end = ssd->dies + ssd->die_count;
	uint64_t next_ns = DISK_NEVER;
	bool work_remains;

	for (struct die *die = ssd->dies; die < end; die++) {
		if (die->free_ns <= now_ns) {
			ssd->drained_bytes += die->programming_bytes;
			die->programming_bytes = 0;
		}
	}
	while (!TAILQ_EMPTY(&ssd->flushes) &&
	       TAILQ_FIRST(&ssd->flushes)->mark <= (double)ssd->drained_bytes)
		acknowledge(disk, &ssd->flushes, 0, now_ns);
	accept_writes(disk, now_ns);

	work_remains = has_work(disk);
	for (struct die *die = ssd->dies; die < end && work_remains; die++) {
		if (die->free_ns <= now_ns) {
			start_work(disk, die, now_ns);
			work_remains = has_work(disk);
		}
	}
	for (struct die *die = ssd->dies; die < end; die++) {
		if ((work_remains || die->programming_bytes) && die->free_ns < next_ns)
			next_ns = die->free_ns;
	}
	return next_ns;
}

static double ssd_most_iops(const double values[DISK_KEYS])
{
	double pages_per_write =
		fmin(values[DISK_AMPLIFICATION] * DISK_SMALL_BYTES / PROGRAM_PAGE_BYTES, 1);
	double least_ns = fmin(values[DISK_READ_NS], pages_per_write * values[DISK_PROGRAM_NS]);

	return values[DISK_DIES] * NSEC_PER_SEC / least_ns;
}

const struct disk_model disk_ssd = {
	.name = "ssd",
	.state_bytes = sizeof(struct ssd),
	.has_cache = true,
	.start = ssd_start,
	.submit = ssd_submit,
	.advance = ssd_advance,
	.most_iops = ssd_most_iops,
};
