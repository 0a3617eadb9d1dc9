/*
 * The child is this program run afresh, so that it holds no BPF program and no lock of a thread.
 * Its standard input is a pipe that the daemon's loop writes to, and whose end is the daemon's.
 */
#include "daemon/watchdog.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "base/log.h"
#include "base/privileges.h"
#include "base/resident.h"
#include "journal/recovery.h"

/* A stalled daemon's gates are open within 10 s, with time for a slow disk to drain. */
#define BEAT_US 2000000
#define BEAT_ACCURACY_US 250000
#define STALL_MS 5000

#define LOCK_FD 3

/* In a session of its own, it gets no signal that is meant for the daemon's job. */
static int spawn(struct watchdog *watchdog)
{
	char *argv[] = { WATCHDOG_NAME, (char *)watchdog->instance->name, NULL };
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	int ends[2], err;
	sigset_t all;

	if (pipe2(ends, O_CLOEXEC | O_NONBLOCK))
		return fail_errno("cannot start the watchdog");
	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[0], STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&actions, watchdog->instance->locks->fd, LOCK_FD);
	posix_spawn_file_actions_addclosefrom_np(&actions, LOCK_FD + 1);
	err = posix_spawn(&watchdog->pid, "/proc/self/exe", &actions, &attributes, argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	close(ends[0]);
	watchdog->beat_fd = ends[1];
	if (!err)
		return 0;
	close(ends[1]);
	watchdog->pid = 0;
	return fail(-err, "cannot start the watchdog: %s", strerror(err));
}

static void reap(struct watchdog *watchdog)
{
	if (!watchdog->pid)
		return;
	kill(watchdog->pid, SIGKILL);
	waitpid(watchdog->pid, NULL, 0);
	close(watchdog->beat_fd);
	watchdog->pid = 0;
}

static bool beat(const struct watchdog *watchdog)
{
	return watchdog->pid && (write(watchdog->beat_fd, "", 1) == 1 || errno != EPIPE);
}

static int on_timer(sd_event_source *timer, uint64_t due_us, void *context)
{
	struct watchdog *watchdog = context;

	(void)due_us;
	if (!beat(watchdog)) {
		if (watchdog->pid)
			log_line("warning: the watchdog has ended; starting another");
		reap(watchdog);
		if (spawn(watchdog) == 0)
			beat(watchdog);
	}
	sd_event_source_set_time_relative(timer, BEAT_US);
	sd_event_source_set_enabled(timer, SD_EVENT_ONESHOT);
	return 0;
}

int watchdog_start(struct watchdog *watchdog, const struct instance *instance, sd_event *loop)
{
	int err;

	*watchdog = (struct watchdog){ .instance = instance };
	err = sd_event_add_time(loop, &watchdog->timer, CLOCK_MONOTONIC, 0, BEAT_ACCURACY_US,
				on_timer, watchdog);
	if (err < 0)
		return fail(err, "cannot make a timer: %s", strerror(-err));
	sd_event_source_set_priority(watchdog->timer, SD_EVENT_PRIORITY_IMPORTANT);
	return spawn(watchdog);
}

void watchdog_stop(struct watchdog *watchdog)
{
	watchdog->timer = sd_event_source_disable_unref(watchdog->timer);
	reap(watchdog);
}

static void tell(const char *what, int restored)
{
	if (restored < 0)
		log_line("watchdog: the daemon has %s, and %s", what, failure());
	else
		log_line("watchdog: the daemon has %s; put back %d settings", what, restored);
}

/* Returns when the daemon has died. */
static void watch(const struct instance *instance)
{
	struct pollfd beats = { STDIN_FILENO, POLLIN, 0 };
	char bytes[64];

	for (int timeout_ms = -1;;) {
		if (poll(&beats, 1, timeout_ms) == 0) {
			tell("stalled", journal_open_gates(instance->journal_folder));
			timeout_ms = -1;
		} else if (read(STDIN_FILENO, bytes, sizeof(bytes)) == 0) {
			return;
		} else {
			timeout_ms = STALL_MS;
		}
	}
}

int watchdog_main(const char *instance_name)
{
	struct instance instance;
	int restored;

	if (instance_init(&instance, instance_name) || fcntl(LOCK_FD, F_GETFD) < 0)
		return EXIT_FAILURE;
	prctl(PR_SET_NAME, WATCHDOG_NAME);
	log_start_spooling();
	resident_lock();
	watch(&instance);
	restored = instance_take_over(&instance, LOCK_FD);
	tell("died", restored);
	instance_free(&instance);
	log_stop_spooling();
	return restored < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
