#include "base/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>

#include "base/failure.h"

#define LAST_WRITES_NS (2 * NSEC_PER_SEC)

static void *copy_to_file(void *context)
{
	struct spool *spool = context;
	char bytes[PIPE_BUF];
	ssize_t length;

	while ((length = read(spool->pipe_fds[0], bytes, sizeof(bytes))) > 0) {
		for (ssize_t done = 0, written;
		     done < length && !(spool->error && spool->ends_at_error); done += written) {
			written = write(spool->file_fd, bytes + done, (size_t)(length - done));
			if (written < 0) {
				spool->error = errno;
				break;
			}
		}
	}
	return NULL;
}

/* A pipe keeps the last page that it used, so the first line need not wait for memory. */
static bool take_page(const struct spool *spool)
{
	char byte = 0;

	return write(spool->pipe_fds[1], &byte, 1) == 1 && read(spool->pipe_fds[0], &byte, 1) == 1;
}

int spool_start(struct spool *spool, int room_bytes)
{
	if (pipe2(spool->pipe_fds, O_CLOEXEC))
		return fail_errno("cannot make a pipe");
	fcntl(spool->pipe_fds[1], F_SETFL, O_NONBLOCK);
	fcntl(spool->pipe_fds[1], F_SETPIPE_SZ, room_bytes);
	take_page(spool);
	return worker_start(&spool->writer, copy_to_file, spool);
}

void spool_write(struct spool *spool, const char *line)
{
	if (write(spool->pipe_fds[1], line, strlen(line)) < 0)
		spool->dropped_lines++;
}

bool spool_stop(struct spool *spool)
{
	close(spool->pipe_fds[1]);
	if (!worker_wait_for(&spool->writer, LAST_WRITES_NS))
		return false;
	close(spool->pipe_fds[0]);
	return true;
}
