#include "measure/commits.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <malloc.h>
#include <string.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "block.skel.h"
#include "commit.skel.h"

#ifdef __aarch64__
#define SYSTEM_CALL(name) "__arm64_sys_" name
#else
#define SYSTEM_CALL(name) "__x64_sys_" name
#endif

enum hook_id {
	HOOK_SYNC_RANGE,
	HOOK_DO_FSYNC,
	HOOK_FSYNC,
	HOOK_FDATASYNC,
	HOOK_WRITE,
	HOOK_WRITEV,
	HOOK_URING_COMPLETE,
	HOOK_POLL_COMPLETE,
	HOOK_URING_WRITE,
	HOOK_AIO_COMPLETE,
	HOOK_AIO_WRITE,
	HOOK_AIO_WORK,
	HOOK_AIO_FSYNC,
	HOOKS,
};

#define WITH(hook) (1U << HOOK_##hook)
#define COMPLETIONS (WITH(URING_COMPLETE) | WITH(POLL_COMPLETE) | WITH(AIO_COMPLETE))

/* A hook comes after those that end what it starts. */
static const struct hook {
	const char *function;
	const char *on_entry;
	const char *on_exit;
	unsigned int needs;
	unsigned int yields_to;
} table[HOOKS] = {
	[HOOK_SYNC_RANGE] = { "vfs_fsync_range", .on_entry = "on_sync_range",
			      .on_exit = "after_sync_range" },
	[HOOK_DO_FSYNC] = { "do_fsync", .on_entry = "on_do_fsync", .on_exit = "after_fsync" },
	[HOOK_FSYNC] = { SYSTEM_CALL("fsync"), .on_entry = "on_fsync", .on_exit = "after_fsync",
			 .yields_to = WITH(DO_FSYNC) },
	[HOOK_FDATASYNC] = { SYSTEM_CALL("fdatasync"), .on_entry = "on_fdatasync",
			     .on_exit = "after_fdatasync", .yields_to = WITH(DO_FSYNC) },
	[HOOK_WRITE] = { "vfs_write", .on_entry = "on_write", .on_exit = "after_write" },
	[HOOK_WRITEV] = { "vfs_writev", .on_entry = "on_writev", .on_exit = "after_writev" },
	[HOOK_URING_COMPLETE] = { "io_complete_rw", .on_entry = "on_uring_complete" },
	[HOOK_POLL_COMPLETE] = { "io_complete_rw_iopoll", .on_entry = "on_poll_complete" },
	[HOOK_URING_WRITE] = { "io_write", .on_entry = "on_uring_write",
			       .on_exit = "after_uring_write",
			       .needs = WITH(URING_COMPLETE) | WITH(POLL_COMPLETE) },
	[HOOK_AIO_COMPLETE] = { "aio_complete_rw", .on_entry = "on_aio_complete" },
	[HOOK_AIO_WRITE] = { "aio_write", .on_entry = "on_aio_write", .on_exit = "after_aio_write",
			     .needs = WITH(AIO_COMPLETE) },
	[HOOK_AIO_WORK] = { "aio_fsync_work", .on_entry = "on_aio_work",
			    .on_exit = "after_aio_work" },
	[HOOK_AIO_FSYNC] = { "aio_fsync", .on_entry = "on_aio_fsync", .needs = WITH(AIO_WORK) },
};

_Static_assert(2 * HOOKS - 4 <= MAX_COMMIT_LINKS, "there is room for each program");

static struct bpf_program *program_named(const struct commit_bpf *skeleton, const char *name)
{
	return name ? bpf_object__find_program_by_name(skeleton->obj, name) : NULL;
}

/* Fails if the kernel has no such function. */
static int aim(struct bpf_program *program, const char *function)
{
	int err = program ? bpf_program__set_attach_target(program, 0, function) : 0;

	if (program && !err)
		bpf_program__set_autoload(program, true);
	return err;
}

static void choose(struct commit_hooks *hooks, struct commit_bpf *skeleton)
{
	for (size_t id = 0; id < HOOKS; id++) {
		const struct hook *hook = &table[id];

		if ((hook->needs & ~hooks->chosen) || (hook->yields_to & hooks->chosen))
			continue;
		if (!aim(program_named(skeleton, hook->on_entry), hook->function) &&
		    !aim(program_named(skeleton, hook->on_exit), hook->function))
			hooks->chosen |= 1U << id;
	}
}

static bool attach(struct commit_hooks *hooks, const struct bpf_program *program)
{
	struct bpf_link *link = program ? bpf_program__attach(program) : NULL;

	if (link)
		hooks->links[hooks->link_count++] = link;
	return link || !program;
}

/* The exit first, so that nothing starts that cannot end. */
static bool attach_hook(struct commit_hooks *hooks, const struct commit_bpf *skeleton, size_t id)
{
	return attach(hooks, program_named(skeleton, table[id].on_exit)) &&
	       attach(hooks, program_named(skeleton, table[id].on_entry));
}

/* Both objects have them from the same headers. */
static int share_maps(const struct commit_bpf *skeleton, const struct block_bpf *block)
{
	static const char *const names[] = { "limits",	"alarms",	"wakeups", "devices",
					     "members", "commit_stats", "volumes" };
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(names); i++)
		err = bpf_map__reuse_fd(bpf_object__find_map_by_name(skeleton->obj, names[i]),
					bpf_object__find_map_fd_by_name(block->obj, names[i]));
	return err ?: bpf_map__set_autocreate(skeleton->maps.memos, false);
}

/* The kernel then takes the hooks, and never runs them. */
static bool ftrace_is_off(void)
{
	AUTO_FREE char *enabled = file_attribute("/proc/sys/kernel", "ftrace_enabled");

	return enabled && strcmp(enabled, "0") == 0;
}

static struct commit_bpf *load(struct commit_hooks *hooks)
{
	struct commit_bpf *skeleton = ftrace_is_off() ? NULL : commit_bpf__open();

	if (!skeleton)
		return NULL;
	choose(hooks, skeleton);
	if (share_maps(skeleton, hooks->block) || commit_bpf__load(skeleton)) {
		commit_bpf__destroy(skeleton);
		return NULL;
	}
	return skeleton;
}

static void attach_all(struct commit_hooks *hooks)
{
	struct commit_bpf *skeleton = load(hooks);

	/* The kernel's BTF has taken megabytes. */
	malloc_trim(0);
	if (!skeleton)
		return;
	hooks->skeleton = skeleton;
	hooks->working = hooks->chosen & COMPLETIONS;
	for (size_t id = 0; id < HOOKS; id++) {
		if ((hooks->chosen & ~COMPLETIONS & 1U << id) &&
		    !(table[id].needs & ~hooks->working) && attach_hook(hooks, skeleton, id))
			hooks->working |= 1U << id;
	}
	if (!(hooks->working & ~COMPLETIONS))
		hooks->working = 0;
}

void commit_hooks_start(struct commit_hooks *hooks)
{
	hooks->was_started = true;
	attach_all(hooks);
}

void commit_hooks_warn(const struct commit_hooks *hooks)
{
	char gaps[256];

	if (commit_hooks_list_gaps(hooks, gaps, sizeof(gaps)))
		log_line("warning: this kernel does not let these commits be timed: %s", gaps);
}

static void *start_job(void *hooks)
{
	attach_all(hooks);
	commit_hooks_warn(hooks);
	return NULL;
}

static void *extend_job(void *context)
{
	struct commit_hooks *hooks = context;
	const struct commit_bpf *skeleton = hooks->skeleton;

	for (size_t id = 0; id < HOOKS; id++) {
		if ((hooks->chosen & COMPLETIONS & 1U << id) && !attach_hook(hooks, skeleton, id)) {
			log_line(
				"warning: cannot hook %s, so %s", table[id].function,
				"direct synchronous writes through io_uring and aio are not timed");
			return NULL;
		}
	}
	skeleton->bss->has_completions = true;
	return NULL;
}

/* A thread that cannot start is tried again at the next call. */
bool commit_hooks_tend(struct commit_hooks *hooks)
{
	const struct commit_bpf *skeleton = hooks->skeleton;

	if (!hooks->was_started && hooks->block->bss->wants_commits)
		hooks->was_started = worker_start(&hooks->worker, start_job, hooks) == 0;
	if (!skeleton)
		return false;
	if (!worker_busy(&hooks->worker) && !hooks->was_extended &&
	    skeleton->bss->wants_completions)
		hooks->was_extended = worker_start(&hooks->worker, extend_job, hooks) == 0;
	return skeleton->bss->news_was_lost &&
	       __atomic_exchange_n(&skeleton->bss->news_was_lost, false, __ATOMIC_SEQ_CST);
}

void commit_hooks_renumber(const struct commit_hooks *hooks)
{
	const struct commit_bpf *skeleton = hooks->skeleton;

	if (skeleton)
		skeleton->bss->numbering++;
}

uint64_t commit_hooks_search(const struct commit_hooks *hooks, struct flight_search search)
{
	const struct commit_bpf *skeleton = hooks->skeleton;
	LIBBPF_OPTS(bpf_test_run_opts, options);

	if (!skeleton)
		return search.earliest_ns;
	skeleton->bss->search = search;
	bpf_prog_test_run_opts(bpf_program__fd(skeleton->progs.search_commits), &options);
	return skeleton->bss->search.earliest_ns;
}

void commit_hooks_stop(struct commit_hooks *hooks)
{
	worker_wait(&hooks->worker);
	while (hooks->link_count)
		bpf_link__destroy(hooks->links[--hooks->link_count]);
	commit_bpf__destroy(hooks->skeleton);
	*hooks = (struct commit_hooks){};
}

bool commit_hooks_list_gaps(const struct commit_hooks *hooks, char *text, size_t size)
{
	static const struct {
		const char *name;
		unsigned int any_of;
	} kinds[] = {
		{ "fsync", WITH(DO_FSYNC) | WITH(FSYNC) },
		{ "fdatasync", WITH(DO_FSYNC) | WITH(FDATASYNC) },
		{ "msync", WITH(SYNC_RANGE) },
		{ "synchronous write", WITH(WRITE) },
		{ "synchronous writev", WITH(WRITEV) },
		{ "io_uring's fsync", WITH(SYNC_RANGE) },
		{ "io_uring's synchronous write", WITH(URING_WRITE) },
		{ "aio's fsync", WITH(AIO_FSYNC) },
		{ "aio's synchronous write", WITH(AIO_WRITE) },
	};

	text[0] = '\0';
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		if (!(hooks->working & kinds[i].any_of))
			text_append(text, size, "%s%s", text[0] ? ", " : "", kinds[i].name);
	}
	return text[0];
}
