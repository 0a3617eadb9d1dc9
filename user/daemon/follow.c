#include "daemon/follow.h"

#include <string.h>
#include <sys/inotify.h>

#include "base/clock.h"
#include "base/log.h"
#include "discover/lookalike.h"
#include "gate/gate.h"

/* A container's start makes many cgroups at once; they are all taken in by one scan. */
#define GATHER_US 20000

/* To find the records of removed cgroups takes a system call for each record, and there is no
 * hurry. */
#define PRUNE_NS (1 * NSEC_PER_SEC)

static bool needs_cgroups(const struct follower *follower)
{
	for (size_t id = 0; id < follower->config->class_count; id++) {
		if (follower->config->classes[id].cgroups.count ||
		    follower->config->classes[id].units.count)
			return true;
	}
	return follower->gates_disks;
}

void follower_refresh(struct follower *follower)
{
	struct tree tree;

	if (clock_ns() - follower->pruned_ns >= PRUNE_NS) {
		journal_prune(&follower->journal);
		follower->pruned_ns = clock_ns();
	}
	tree_scan_parents(follower->hierarchy, follower->config, &tree);
	if (needs_cgroups(follower)) {
		slices_claim(&follower->slices, follower->hierarchy, &tree);
		gate_enable_io(follower->hierarchy, &tree, &follower->journal);
	}
	tree_free(&tree);
}

static int on_timer(sd_event_source *source, uint64_t now_us, void *context)
{
	struct follower *follower = context;

	(void)source, (void)now_us;
	follower_refresh(follower);
	follower->on_change(follower->context);
	return 0;
}

static void refresh_soon(void *context)
{
	struct follower *follower = context;

	if (sd_event_source_get_enabled(follower->timer, NULL) == 0) {
		sd_event_source_set_time_relative(follower->timer, GATHER_US);
		sd_event_source_set_enabled(follower->timer, SD_EVENT_ONESHOT);
	}
}

static int on_events(sd_event_source *source, int fd, uint32_t mask, void *mirror)
{
	(void)source, (void)fd, (void)mask;
	mirror_catch_up(mirror);
	return 0;
}

int follower_start(struct follower *follower, sd_event *loop)
{
	int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC), err;

	if (fd < 0)
		return fail_errno("cannot watch the cgroups");
	err = sd_event_add_io(loop, &follower->events, fd, EPOLLIN, on_events, &follower->mirror);
	if (err < 0)
		close(fd);
	else
		err = sd_event_source_set_io_fd_own(follower->events, true);
	if (err >= 0)
		err = sd_event_add_time(loop, &follower->timer, CLOCK_MONOTONIC, 0, GATHER_US,
					on_timer, follower);
	if (err < 0)
		return fail(err, "cannot watch the cgroups: %s", strerror(-err));
	sd_event_source_set_enabled(follower->timer, SD_EVENT_OFF);
	follower->slices =
		(struct slices){ .loop = loop, .on_refusal = refresh_soon, .context = follower };
	mirror_init(&follower->mirror, follower->hierarchy->root, fd);
	follower->hierarchy->mirror = &follower->mirror;

	/* Enabling io raises events too. Left to the loop, they would have every resource scan
	 * again. */
	follower_refresh(follower);
	if (mirror_catch_up(&follower->mirror))
		follower_refresh(follower);
	follower->mirror.on_change = refresh_soon;
	follower->mirror.context = follower;
	return 0;
}

int follower_stop(struct follower *follower)
{
	int err = journal_close(&follower->journal);

	slices_release(&follower->slices);
	if (follower->hierarchy)
		follower->hierarchy->mirror = NULL;
	mirror_free(&follower->mirror);
	sd_event_source_disable_unref(follower->events);
	sd_event_source_disable_unref(follower->timer);
	return err;
}

void warn_of_absent_classes(const struct hierarchy *hierarchy, const struct config *config)
{
	AUTO_FREE bool *present = classes_present(hierarchy, config);
	size_t absent = 0;

	for (size_t id = CLASS_OTHER + 1; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];
		AUTO_FREE char *text = NULL;

		if (present[id] || !(class->cgroups.count || class->units.count))
			continue;
		text = lookalike_describe(hierarchy, class, absent++ < MAX_SUGGESTIONS);
		log_line("warning: %s; class %s starts when it appears", text, class->name);
	}
}
