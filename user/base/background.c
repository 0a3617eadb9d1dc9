#include "base/background.h"

#include <poll.h>
#include <sys/eventfd.h>

#include "base/failure.h"

/* Only a stalled disk or a name server that does not answer takes longer. */
#define STOP_NS (500 * NSEC_PER_MSEC)

static void *run(void *context)
{
	struct background *background = context;
	eventfd_t count;

	for (;;) {
		eventfd_read(background->interrupt_fd, &count);
		if (background->is_stopping)
			return NULL;
		background->round(background->context);
	}
}

int background_start(struct background *background, void (*round)(void *context), void *context)
{
	int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), err;

	if (fd < 0)
		return fail_errno("cannot start a thread");
	*background = (struct background){ .interrupt_fd = fd, .round = round, .context = context };
	err = worker_start(&background->worker, run, background);
	if (err)
		close(fd);
	return err;
}

bool background_is_started(const struct background *background)
{
	return background->worker.running;
}

void background_interrupt(struct background *background)
{
	if (background_is_started(background))
		eventfd_write(background->interrupt_fd, 1);
}

bool background_sleep(struct background *background, uint64_t longest_ns, int fd)
{
	struct pollfd waits[] = { { background->interrupt_fd, POLLIN, 0 }, { fd, POLLIN, 0 } };

	poll(waits, ARRAY_SIZE(waits),
	     longest_ns == FOREVER_NS ? -1 : (int)(longest_ns / NSEC_PER_MSEC));
	return !waits[0].revents;
}

bool background_stop(struct background *background)
{
	if (!background_is_started(background))
		return true;
	background->is_stopping = true;
	background_interrupt(background);
	if (!worker_wait_for(&background->worker, STOP_NS))
		return false;
	close(background->interrupt_fd);
	return true;
}
