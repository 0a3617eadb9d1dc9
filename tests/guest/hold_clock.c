/*
 * Keeps the guest's clock from racing while a request for the host's files is under way.
 *
 * On the virtual clock an idle CPU skips to its next timer, so a host that answers a millisecond
 * late costs the guest seconds, and every program that starts asks for dozens of answers. This
 * keeps a timer close ahead until the answer is in. Spinning would take the core that the host
 * needs for it.
 *
 * usage: hold_clock REQUEST_ID RESPONSE_ID, the ids of 9p_client_req and 9p_client_res in tracefs
 */
#include <err.h>
#include <linux/perf_event.h>
#include <poll.h>
#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* The kernel adds its default slack of 50 us. */
#define TICK_NS 10000

/* The request of a process that is killed gets no response. */
#define PATIENCE_TICKS 20000

static int open_counter(const char *tracepoint_id)
{
	struct perf_event_attr attributes = {
		.type = PERF_TYPE_TRACEPOINT,
		.size = sizeof(attributes),
		.config = strtoull(tracepoint_id, NULL, 10),
		.sample_period = 1,
		.wakeup_events = 1,
	};
	int fd = (int)syscall(SYS_perf_event_open, &attributes, -1, 0, -1, 0);

	if (fd < 0)
		err(1, "tracepoint %s", tracepoint_id);
	return fd;
}

static int64_t count(int fd)
{
	int64_t events;

	if (read(fd, &events, sizeof(events)) != sizeof(events))
		err(1, "read");
	return events;
}

/* Returns how many requests it has given up on. */
static int64_t tick_until_answered(int requests, int responses, int64_t unanswered)
{
	int64_t answers = 0;

	for (int quiet_ticks = 0;; quiet_ticks++) {
		int64_t before = answers, open;

		answers = count(responses);
		open = count(requests) - answers;
		if (answers != before)
			quiet_ticks = 0;
		if (open <= unanswered || quiet_ticks == PATIENCE_TICKS)
			return open;
		nanosleep(&(struct timespec){ .tv_nsec = TICK_NS }, NULL);
	}
}

/* Only an event with a ring wakes its reader. A read-only one never fills; none is inherited. */
static struct pollfd ring_of(int fd)
{
	if (mmap(NULL, 2 * (size_t)getpagesize(), PROT_READ, MAP_SHARED, fd, 0) == MAP_FAILED)
		err(1, "mmap");
	return (struct pollfd){ .fd = fd, .events = POLLIN };
}

int main(int argc, char **argv)
{
	struct pollfd rings[2];
	int requests, responses;
	int64_t unanswered = 0;

	if (argc != 3)
		errx(2, "give the ids of the two tracepoints");
	requests = open_counter(argv[1]);
	responses = open_counter(argv[2]);
	if (sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){}) || daemon(0, 1))
		err(1, "cannot go into the background");
	rings[0] = ring_of(requests);
	rings[1] = ring_of(responses);

	for (;;) {
		unanswered = tick_until_answered(requests, responses, unanswered);

		/* An answer that was given up on may still come. */
		if (poll(rings, unanswered ? 2 : 1, -1) > 0 && (rings[0].revents & POLLHUP))
			errx(1, "the tracepoint has gone");
	}
}
