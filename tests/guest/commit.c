/*
 * A write-ahead log: it makes 4 KiB durable, and pauses. Prints the number of commits, their rate
 * a second, and the mean, median, p99 and worst of their times in microseconds.
 *
 * usage: commit FILE WAY overwrite|append SECONDS MOST_COMMITS PAUSE_US
 *
 * The ways are in the table below. With `overwrite`, the file must have 1 MiB already.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "base/clock.h"

#define BLOCK_BYTES 4096
#define LOG_BLOCKS 256

static char block[BLOCK_BYTES] __attribute__((aligned(BLOCK_BYTES)));

struct log {
	int fd;
	off_t offset;
	__u32 write_flags;
	char *mapping;
	aio_context_t aio;
	int ring_fd;
	struct io_uring_params ring;
	char *queues;
	struct io_uring_sqe *entry;
};

static void *map(int fd, size_t bytes, off_t offset)
{
	void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);

	if (memory == MAP_FAILED)
		err(1, "mmap");
	return memory;
}

static long by_write(struct log *log)
{
	return pwrite(log->fd, block, BLOCK_BYTES, log->offset);
}

static long by_writev(struct log *log)
{
	return pwritev2(log->fd, &(struct iovec){ block, BLOCK_BYTES }, 1, log->offset,
			(int)log->write_flags);
}

static long by_store(struct log *log)
{
	log->mapping = log->mapping ?: map(log->fd, (size_t)LOG_BLOCKS * BLOCK_BYTES, 0);
	log->mapping[log->offset]++;
	return 0;
}

static long by_fsync(struct log *log)
{
	return fsync(log->fd);
}

static long by_fdatasync(struct log *log)
{
	return fdatasync(log->fd);
}

static long by_msync(struct log *log)
{
	return msync(log->mapping + log->offset, BLOCK_BYTES, MS_SYNC);
}

static long checked(long result)
{
	errno = result < 0 ? (int)-result : 0;
	return result;
}

/* A ring of one entry, which is always empty between calls. */
static long through_uring(struct log *log, struct io_uring_sqe request)
{
	const struct io_uring_params *ring = &log->ring;
	const struct io_uring_cqe *completions;
	uint32_t *head;

	if (!log->queues) {
		log->ring_fd = (int)syscall(SYS_io_uring_setup, 1, &log->ring);
		log->queues = map(log->ring_fd, BLOCK_BYTES, IORING_OFF_SQ_RING);
		log->entry = map(log->ring_fd, sizeof(*log->entry), IORING_OFF_SQES);
	}
	request.fd = log->fd;
	*log->entry = request;
	++*(uint32_t *)(log->queues + ring->sq_off.tail);
	if (syscall(SYS_io_uring_enter, log->ring_fd, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) != 1)
		return -1;
	head = (uint32_t *)(log->queues + ring->cq_off.head);
	completions = (const void *)(log->queues + ring->cq_off.cqes);
	return checked(completions[(*head)++ % ring->cq_entries].res);
}

static long by_uring_fsync(struct log *log)
{
	return through_uring(log, (struct io_uring_sqe){ .opcode = IORING_OP_FSYNC });
}

static long by_uring_write(struct log *log)
{
	return through_uring(log, (struct io_uring_sqe){ .opcode = IORING_OP_WRITE,
							 .off = (__u64)log->offset,
							 .addr = (uintptr_t)block,
							 .len = BLOCK_BYTES,
							 .rw_flags = log->write_flags });
}

static long through_aio(struct log *log, struct iocb request)
{
	struct iocb *list = &request;
	struct io_event event;

	request.aio_fildes = (__u32)log->fd;
	if ((!log->aio && syscall(SYS_io_setup, 1, &log->aio)) ||
	    syscall(SYS_io_submit, log->aio, 1, &list) != 1 ||
	    syscall(SYS_io_getevents, log->aio, 1, 1, &event, NULL) != 1)
		return -1;
	return checked(event.res);
}

static long by_aio_fsync(struct log *log)
{
	return through_aio(log, (struct iocb){ .aio_lio_opcode = IOCB_CMD_FDSYNC });
}

static long by_aio_write(struct log *log)
{
	return through_aio(log, (struct iocb){ .aio_lio_opcode = IOCB_CMD_PWRITE,
					       .aio_offset = log->offset,
					       .aio_buf = (uintptr_t)block,
					       .aio_nbytes = BLOCK_BYTES,
					       .aio_rw_flags = (int)log->write_flags });
}

/* Only the commit is timed. Each function gives a negative number and sets errno if it fails. */
static const struct way {
	const char *name;
	long (*prepare)(struct log *log);
	long (*commit)(struct log *log);
	int open_flags;
	__u32 write_flags;
} ways[] = {
	{ "fsync", by_write, by_fsync, 0, 0 },
	{ "fdatasync", by_write, by_fdatasync, 0, 0 },
	{ "msync", by_store, by_msync, 0, 0 },
	{ "write-sync", NULL, by_write, O_SYNC, 0 },
	{ "write-direct", NULL, by_write, O_DSYNC | O_DIRECT, 0 },
	{ "writev-flag", NULL, by_writev, 0, RWF_DSYNC },
	{ "uring-fsync", by_write, by_uring_fsync, 0, 0 },
	{ "uring-flag", NULL, by_uring_write, 0, RWF_DSYNC },
	{ "uring-direct", NULL, by_uring_write, O_DSYNC | O_DIRECT, 0 },
	{ "aio-fsync", by_write, by_aio_fsync, 0, 0 },
	{ "aio-sync", NULL, by_aio_write, O_DSYNC, 0 },
	{ "aio-direct", NULL, by_aio_write, O_DIRECT, RWF_DSYNC },

	/* These make nothing durable. */
	{ "write-plain", NULL, by_write, 0, 0 },
	{ "uring-plain", NULL, by_uring_write, O_DIRECT, 0 },
};

static const struct way *way_named(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
		if (strcmp(ways[i].name, name) == 0)
			return &ways[i];
	}
	errx(2, "there is no way called \"%s\"", name);
}

static size_t number_in(const char *text)
{
	char *end;
	unsigned long number = strtoul(text, &end, 10);

	if (end == text || *end || number > INT32_MAX)
		errx(2, "\"%s\" is no number", text);
	return number;
}

static int ascending(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static void print_times(double *times_us, size_t count, uint64_t duration_ns)
{
	double sum_us = 0;

	qsort(times_us, count, sizeof(*times_us), ascending);
	for (size_t i = 0; i < count; i++)
		sum_us += times_us[i];
	printf("%zu %.0f %.3f %.0f %.0f %.0f\n", count, (double)count / seconds(duration_ns),
	       sum_us / (double)count, times_us[count / 2], times_us[count * 99 / 100],
	       times_us[count - 1]);
}

int main(int argc, char **argv)
{
	uint64_t started_ns = clock_ns(), ends_ns;
	size_t count = 0, most, pause_us;
	const struct way *way;
	struct log log = {};
	double *times_us;
	bool appends;

	if (argc != 7 || (strcmp(argv[3], "overwrite") != 0 && strcmp(argv[3], "append") != 0))
		errx(2, "usage: commit FILE WAY overwrite|append SECONDS MOST_COMMITS PAUSE_US");
	way = way_named(argv[2]);
	appends = strcmp(argv[3], "append") == 0;
	ends_ns = started_ns + number_in(argv[4]) * NSEC_PER_SEC;
	most = number_in(argv[5]);
	pause_us = number_in(argv[6]);
	times_us = calloc(most + 1, sizeof(*times_us));
	log.write_flags = way->write_flags;
	log.fd = open(argv[1], O_RDWR | way->open_flags | (appends ? O_CREAT | O_APPEND : 0), 0600);
	if (!times_us || log.fd < 0)
		err(1, "%s", argv[1]);
	do {
		uint64_t from_ns;

		log.offset = (off_t)(count % LOG_BLOCKS * BLOCK_BYTES);
		if (way->prepare && way->prepare(&log) < 0)
			err(1, "%s", argv[1]);
		from_ns = clock_ns();
		if (way->commit(&log) < 0)
			err(1, "%s: %s", argv[1], way->name);
		times_us[count++] = (double)(clock_ns() - from_ns) / NSEC_PER_USEC;
		if (pause_us)
			usleep((useconds_t)pause_us);
	} while (count < most && clock_ns() < ends_ns);
	print_times(times_us, count, clock_ns() - started_ns);
	free(times_us);
	return 0;
}
