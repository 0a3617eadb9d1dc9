/*
 * readers PER_SECOND: for each line "CGROUP_FOLDER DEVICE..." of its input, reads from each device
 * at that rate and in that cgroup's name, until it is killed. It is one process that goes from
 * cgroup to cgroup, because thousands of them would leave the machine no time.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <string.h>
#include <sys/syscall.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/privileges.h"

#define BLOCK_BYTES 512
#define MAX_IN_FLIGHT 256

struct reader {
	int members_fd;
	struct iocb **reads;
	size_t count;
};

static _Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];

static int must_open(const char *path, int flags)
{
	int fd = open(path, flags);

	if (fd < 0)
		err(1, "%s", path);
	return fd;
}

static struct reader reader_of(char *line)
{
	AUTO_FREE char *members = must_format("%s/cgroup.procs", strsep(&line, " "));
	struct reader reader = { .members_fd = must_open(members, O_WRONLY) };

	for (const char *path; (path = strsep(&line, " \n")) && *path;) {
		struct iocb *read = must_calloc(1, sizeof(*read));

		*read = (struct iocb){ .aio_fildes = (__u32)must_open(path, O_RDONLY | O_DIRECT),
				       .aio_lio_opcode = IOCB_CMD_PREAD,
				       .aio_buf = (uintptr_t)block,
				       .aio_nbytes = sizeof(block) };
		reader.reads = must_grow(reader.reads, reader.count, sizeof(struct iocb *));
		reader.reads[reader.count++] = read;
	}
	return reader;
}

static void read_once(aio_context_t context, const struct reader *readers, size_t count)
{
	static struct io_event done[MAX_IN_FLIGHT];
	size_t in_flight = 0;

	for (size_t i = 0; i < count; i++) {
		if (write(readers[i].members_fd, "0", 1) != 1 ||
		    syscall(SYS_io_submit, context, readers[i].count, readers[i].reads) < 0)
			err(1, "cannot read");
		in_flight += readers[i].count;
		if (i + 1 < count && in_flight + readers[i + 1].count <= MAX_IN_FLIGHT)
			continue;
		syscall(SYS_io_getevents, context, in_flight, in_flight, done, NULL);
		in_flight = 0;
	}
}

int main(int argc, char **argv)
{
	uint64_t per_second = argc == 2 ? strtoull(argv[1], NULL, 10) : 0;
	struct reader *readers = NULL;
	AUTO_FREE char *line = NULL;
	aio_context_t context = 0;
	size_t size = 0, count = 0;

	if (!per_second)
		errx(2, "give the reads a second");
	raise_descriptor_limit();
	while (getline(&line, &size, stdin) > 0)
		*APPEND(readers, count) = reader_of(line);
	if (syscall(SYS_io_setup, MAX_IN_FLIGHT, &context))
		err(1, "cannot set up asynchronous I/O");
	for (uint64_t due_ns = clock_ns();; due_ns += NSEC_PER_SEC / per_second) {
		struct timespec due = { (time_t)(due_ns / NSEC_PER_SEC),
					(long)(due_ns % NSEC_PER_SEC) };

		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
		read_once(context, readers, count);
	}
}
