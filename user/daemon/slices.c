/*
 * Writing a slice's cgroup.subtree_control behind systemd's back goes wrong twice. Each of its
 * reloads turns the controller off, which drops every weight and limit. And it remembers what it
 * wrote: if it comes to need the controller too and we then turn that off, its limits stop working.
 *
 * So each slice gets a transient unit with IOAccounting=yes. The unit is cat, reading a pipe that
 * only this process can write to, so it ends however this process does and needs no journal.
 */
#include "daemon/slices.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-daemon.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

/* As systemctl does for root; a host need not run a message bus. */
#define MANAGER_ADDRESS "unix:path=/run/systemd/private"

#define LOCAL_SIGNALS "org.freedesktop.DBus.Local"
#define SLICE_SUFFIX ".slice"

struct holder {
	struct slices *slices;
	char *folder;
	char *slice;
	uint64_t cgroup_id;
	int input;	       /* the pipe's other end, until it is sent; then -1 */
	sd_bus *bus;	       /* until systemd answers */
	sd_event_source *pipe; /* NULL once the unit has been refused or has ended */
};

/* systemd keeps a-b.slice in a.slice; a folder anywhere else is not its own. NULL for those. */
static const char *slice_name(const struct tree *tree, size_t index)
{
	const struct member *member = &tree->members[index];
	const char *name = strrchr(member->folder, '/') + 1, *dash = strrchr(name, '-'), *parent;
	AUTO_FREE char *expected = NULL;

	if (index == 0)
		return "-" SLICE_SUFFIX;
	parent = text_ends_with(name, SLICE_SUFFIX) ? slice_name(tree, member->parent) : NULL;
	expected =
		must_format("%.*s" SLICE_SUFFIX, dash ? (int)(dash - name) : 1, dash ? name : "-");
	return parent && strcmp(parent, expected) == 0 ? name : NULL;
}

static void close_input(struct holder *holder)
{
	auto_close(&holder->input);
	holder->input = -1;
}

static void end_holder(struct holder *holder)
{
	close_input(holder);
	holder->bus = sd_bus_close_unref(holder->bus);
	holder->pipe = sd_event_source_disable_unref(holder->pipe);
}

static void refuse(struct holder *holder, const char *why)
{
	log_line("warning: systemd does not enable the io controller in %s: %s; %s", holder->folder,
		 why, "enabling it directly");
	end_holder(holder);
	holder->slices->on_refusal(holder->slices->context);
}

static int on_unit_end(sd_event_source *source, int fd, uint32_t events, void *context)
{
	struct holder *holder = context;

	(void)source, (void)fd, (void)events;
	holder->pipe = sd_event_source_disable_unref(holder->pipe);
	holder->slices->on_refusal(holder->slices->context);
	return 0;
}

static int on_answer(sd_bus_message *answer, void *context, sd_bus_error *unused)
{
	const sd_bus_error *error = sd_bus_message_get_error(answer);
	struct holder *holder = context;

	(void)unused;
	if (error)
		refuse(holder, error->message ? error->message : error->name);
	holder->bus = sd_bus_close_unref(holder->bus);
	return 1;
}

static int start_unit(struct holder *holder)
{
	AUTO_FREE char *name =
		must_format("iopace-io-%d-%" PRIu64 ".service", getpid(), holder->cgroup_id);

	/* clang-format off */
	return sd_bus_call_method_async(holder->bus, NULL, NULL, "/org/freedesktop/systemd1",
		"org.freedesktop.systemd1.Manager", "StartTransientUnit", on_answer, holder,
		"ssa(sv)a(sa(sv))", name, "fail", 7,
		"Description", "s", "The io controller, for iopace",
		"Slice", "s", holder->slice,
		"IOAccounting", "b", true,
		"DefaultDependencies", "b", false,
		"CollectMode", "s", "inactive-or-failed",
		"StandardInputFileDescriptor", "h", holder->input,
		"ExecStart", "a(sasb)", 1, "/bin/cat", 1, "cat", false,
		0);
	/* clang-format on */
}

/* Before the handshake has ended, sending a descriptor would wait for it. */
static int on_message(sd_bus_message *message, void *context, sd_bus_error *unused)
{
	struct holder *holder = context;
	int err = 0;

	(void)unused;
	if (sd_bus_message_is_signal(message, LOCAL_SIGNALS, "Connected") > 0) {
		err = start_unit(holder);
		close_input(holder);
	} else if (holder->bus &&
		   sd_bus_message_is_signal(message, LOCAL_SIGNALS, "Disconnected") > 0) {
		err = -ECONNRESET;
	}
	if (err < 0)
		refuse(holder, strerror(-err));
	return 0;
}

static int begin_holder(struct holder *holder)
{
	sd_event *loop = holder->slices->loop;
	int ends[2], err;

	if (pipe2(ends, O_CLOEXEC))
		return -errno;
	holder->input = ends[0];

	/* The end that writes has an error once nothing can read. */
	err = sd_event_add_io(loop, &holder->pipe, ends[1], EPOLLERR, on_unit_end, holder);
	if (err < 0)
		close(ends[1]);
	else
		err = sd_event_source_set_io_fd_own(holder->pipe, true);
	err = err < 0 ? err : sd_bus_new(&holder->bus);
	err = err < 0 ? err : sd_bus_set_address(holder->bus, MANAGER_ADDRESS);
	err = err < 0 ? err : sd_bus_set_connected_signal(holder->bus, true);
	err = err < 0 ? err : sd_bus_add_filter(holder->bus, NULL, on_message, holder);
	err = err < 0 ? err : sd_bus_start(holder->bus);
	return err < 0 ? err : sd_bus_attach_event(holder->bus, loop, 0);
}

static struct holder *holder_of(struct slices *slices, const struct member *member,
				const char *slice)
{
	struct holder *holder;
	int err;

	for (size_t i = 0; i < slices->count; i++) {
		if (slices->holders[i]->cgroup_id == member->cgroup_id)
			return slices->holders[i];
	}
	holder = *APPEND(slices->holders, slices->count) = must_calloc(1, sizeof(*holder));
	*holder = (struct holder){ .slices = slices,
				   .folder = must_strdup(member->folder),
				   .slice = must_strdup(slice),
				   .cgroup_id = member->cgroup_id,
				   .input = -1 };
	err = begin_holder(holder);
	if (err < 0)
		refuse(holder, strerror(-err));
	return holder;
}

static void drop_holder(struct slices *slices, size_t index)
{
	struct holder *holder = slices->holders[index];

	end_holder(holder);
	free(holder->folder);
	free(holder->slice);
	free(holder);
	slices->holders[index] = slices->holders[--slices->count];
}

void slices_enable_io(struct slices *slices, const struct hierarchy *hierarchy, struct tree *tree)
{
	if (hierarchy->v1 || sd_booted() <= 0)
		return;
	for (size_t i = slices->count; i--;) {
		const struct holder *holder = slices->holders[i];
		struct stat info;

		if (stat(holder->folder, &info) || info.st_ino != holder->cgroup_id)
			drop_holder(slices, i);
	}
	for (size_t i = 0; i < tree->count; i++) {
		struct member *member = &tree->members[i];
		const char *slice = slice_name(tree, i);

		if (slice && member->has_children && !member->delegates)
			member->delegates = holder_of(slices, member, slice)->pipe != NULL;
	}
}

void slices_release(struct slices *slices)
{
	while (slices->count)
		drop_holder(slices, slices->count - 1);
	free(slices->holders);
	slices->holders = NULL;
}
