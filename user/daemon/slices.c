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

struct claim {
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

static void close_input(struct claim *claim)
{
	auto_close(&claim->input);
	claim->input = -1;
}

static void end_claim(struct claim *claim)
{
	close_input(claim);
	claim->bus = sd_bus_close_unref(claim->bus);
	claim->pipe = sd_event_source_disable_unref(claim->pipe);
}

static void refuse(struct claim *claim, const char *why)
{
	log_line("warning: systemd does not enable the io controller in %s: %s; %s", claim->folder,
		 why, "enabling it directly");
	end_claim(claim);
	claim->slices->on_refusal(claim->slices->context);
}

static int on_unit_end(sd_event_source *source, int fd, uint32_t events, void *context)
{
	struct claim *claim = context;

	(void)source, (void)fd, (void)events;
	claim->pipe = sd_event_source_disable_unref(claim->pipe);
	claim->slices->on_refusal(claim->slices->context);
	return 0;
}

static int on_answer(sd_bus_message *answer, void *context, sd_bus_error *unused)
{
	const sd_bus_error *error = sd_bus_message_get_error(answer);
	struct claim *claim = context;

	(void)unused;
	if (error)
		refuse(claim, error->message ? error->message : error->name);
	claim->bus = sd_bus_close_unref(claim->bus);
	return 1;
}

static int start_unit(struct claim *claim)
{
	AUTO_FREE char *name =
		must_format("iopace-io-%d-%" PRIu64 ".service", getpid(), claim->cgroup_id);

	/* clang-format off */
	return sd_bus_call_method_async(claim->bus, NULL, NULL, "/org/freedesktop/systemd1",
		"org.freedesktop.systemd1.Manager", "StartTransientUnit", on_answer, claim,
		"ssa(sv)a(sa(sv))", name, "fail", 7,
		"Description", "s", "The io controller, for iopace",
		"Slice", "s", claim->slice,
		"IOAccounting", "b", true,
		"DefaultDependencies", "b", false,
		"CollectMode", "s", "inactive-or-failed",
		"StandardInputFileDescriptor", "h", claim->input,
		"ExecStart", "a(sasb)", 1, "/bin/cat", 1, "cat", false,
		0);
	/* clang-format on */
}

/* Before the handshake has ended, sending a descriptor would wait for it. */
static int on_message(sd_bus_message *message, void *context, sd_bus_error *unused)
{
	struct claim *claim = context;
	int err = 0;

	(void)unused;
	if (sd_bus_message_is_signal(message, LOCAL_SIGNALS, "Connected") > 0) {
		err = start_unit(claim);
		close_input(claim);
	} else if (claim->bus &&
		   sd_bus_message_is_signal(message, LOCAL_SIGNALS, "Disconnected") > 0) {
		err = -ECONNRESET;
	}
	if (err < 0)
		refuse(claim, strerror(-err));
	return 0;
}

static int begin_claim(struct claim *claim)
{
	sd_event *loop = claim->slices->loop;
	int ends[2], err;

	if (pipe2(ends, O_CLOEXEC))
		return -errno;
	claim->input = ends[0];

	/* The end that writes has an error once nothing can read. */
	err = sd_event_add_io(loop, &claim->pipe, ends[1], EPOLLERR, on_unit_end, claim);
	if (err < 0)
		close(ends[1]);
	else
		err = sd_event_source_set_io_fd_own(claim->pipe, true);
	err = err < 0 ? err : sd_bus_new(&claim->bus);
	err = err < 0 ? err : sd_bus_set_address(claim->bus, MANAGER_ADDRESS);
	err = err < 0 ? err : sd_bus_set_connected_signal(claim->bus, true);
	err = err < 0 ? err : sd_bus_add_filter(claim->bus, NULL, on_message, claim);
	err = err < 0 ? err : sd_bus_start(claim->bus);
	return err < 0 ? err : sd_bus_attach_event(claim->bus, loop, 0);
}

static struct claim *claim_of(struct slices *slices, const struct member *member, const char *slice)
{
	struct claim *claim;
	int err;

	for (size_t i = 0; i < slices->count; i++) {
		if (slices->claims[i]->cgroup_id == member->cgroup_id)
			return slices->claims[i];
	}
	claim = *APPEND(slices->claims, slices->count) = must_calloc(1, sizeof(*claim));
	*claim = (struct claim){ .slices = slices,
				 .folder = must_strdup(member->folder),
				 .slice = must_strdup(slice),
				 .cgroup_id = member->cgroup_id,
				 .input = -1 };
	err = begin_claim(claim);
	if (err < 0)
		refuse(claim, strerror(-err));
	return claim;
}

static void drop_claim(struct slices *slices, size_t index)
{
	struct claim *claim = slices->claims[index];

	end_claim(claim);
	free(claim->folder);
	free(claim->slice);
	free(claim);
	slices->claims[index] = slices->claims[--slices->count];
}

void slices_claim(struct slices *slices, const struct hierarchy *hierarchy, struct tree *tree)
{
	if (hierarchy->v1 || sd_booted() <= 0)
		return;
	for (size_t i = slices->count; i--;) {
		const struct claim *claim = slices->claims[i];
		struct stat info;

		if (stat(claim->folder, &info) || info.st_ino != claim->cgroup_id)
			drop_claim(slices, i);
	}
	for (size_t i = 0; i < tree->count; i++) {
		struct member *member = &tree->members[i];
		const char *slice = slice_name(tree, i);

		if (slice && member->has_children && !member->delegates)
			member->delegates = claim_of(slices, member, slice)->pipe != NULL;
	}
}

void slices_release(struct slices *slices)
{
	while (slices->count)
		drop_claim(slices, slices->count - 1);
	free(slices->claims);
	slices->claims = NULL;
}
