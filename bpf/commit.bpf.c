/*
 * Measures commits for each class and device. user/measure/commits.c picks the functions that this
 * kernel has.
 *
 * Every commit passes vfs_fsync_range(), but that alone would not do. The compiler inlines it into
 * fsync and fdatasync; a direct write with O_DSYNC uses FUA in its place; and for aio a kernel
 * worker calls it, which is in no class.
 */
#include <asm-generic/errno-base.h>
#include <asm/fcntl.h>
#include <linux/bpf.h>
#include <linux/fs.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#include "commits.h"

/* The kernel's own code for a request that will complete later. */
#define EIOCBQUEUED 529

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/*
 * Asynchronous reads and writes share the functions that complete them. So those are hooked only
 * after a class with a goal has sent a direct synchronous write in that way.
 */
bool wants_completions;
volatile bool has_completions;

/* A kernel thread commits for someone else, who is counted where that request was made. */
static __noinline void begin_call(const struct file *file, enum layer layer)
{
	__u64 task = bpf_get_current_task();
	const struct commit *outer = bpf_map_lookup_elem(&open_commits, &task);
	struct commit commit = { .layer = layer };

	if ((outer && outer->layer < layer) || (bpf_get_current_task_btf()->flags & PF_KTHREAD))
		return;
	if (describe_commit(&commit, file))
		open_commit(task, &commit);
}

static __always_inline int end_call(enum layer layer)
{
	return end_commit(bpf_get_current_task(), layer, true);
}

static __always_inline void begin_call_on(__u32 fd)
{
	const struct task_struct *task = bpf_get_current_task_btf();
	const struct fdtable *table = BPF_CORE_READ(task, files, fdt);
	const struct file *file = NULL;

	if (fd < BPF_CORE_READ(table, max_fds))
		bpf_probe_read_kernel(&file, sizeof(void *), BPF_CORE_READ(table, fd) + fd);
	if (file)
		begin_call(file, LAYER_CALL);
}

/* msync, io_uring's fsync, files on overlayfs, and writes on a mount with the option `sync`. */
SEC("?fentry")
int BPF_PROG(on_sync_range, struct file *file)
{
	begin_call(file, LAYER_FILE_SYSTEM);
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_sync_range)
{
	return end_call(LAYER_FILE_SYSTEM);
}

/* do_fsync() serves both system calls, where it has not been inlined. */
SEC("?fentry")
int BPF_PROG(on_do_fsync, unsigned int fd)
{
	begin_call_on(fd);
	return 0;
}

static __always_inline __u32 first_argument(const struct pt_regs *registers)
{
	const struct pt_regs___x86 *x86 = (const void *)registers;
	const struct pt_regs___arm64 *arm64 = (const void *)registers;

	if (bpf_core_field_exists(x86->di))
		return (__u32)BPF_CORE_READ(x86, di);
	return (__u32)BPF_CORE_READ(arm64, orig_x0);
}

SEC("?fentry")
int BPF_PROG(on_fsync, const struct pt_regs *registers)
{
	begin_call_on(first_argument(registers));
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_fsync)
{
	return end_call(LAYER_CALL);
}

SEC("?fentry")
int BPF_PROG(on_fdatasync, const struct pt_regs *registers)
{
	begin_call_on(first_argument(registers));
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_fdatasync)
{
	return end_call(LAYER_CALL);
}

/* O_SYNC includes the bit of O_DSYNC. */
static __always_inline bool is_synchronous(const struct file *file, int write_flags)
{
	return (file->f_flags & O_DSYNC) || (write_flags & (RWF_DSYNC | RWF_SYNC));
}

SEC("?fentry")
int BPF_PROG(on_write, struct file *file)
{
	if (is_synchronous(file, 0))
		begin_call(file, LAYER_CALL);
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_write, struct file *file)
{
	return is_synchronous(file, 0) ? end_call(LAYER_CALL) : 0;
}

SEC("?fentry")
int BPF_PROG(on_writev, struct file *file, void *vectors, long count, void *offset, int flags)
{
	if (is_synchronous(file, flags))
		begin_call(file, LAYER_CALL);
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_writev, struct file *file, void *vectors, long count, void *offset, int flags)
{
	return is_synchronous(file, flags) ? end_call(LAYER_CALL) : 0;
}

/* A pointer that has been read back is a number to the verifier. */
static __always_inline __u64 number_of(const void *request)
{
	__u64 number = 0;

	bpf_probe_read_kernel(&number, sizeof(number), &request);
	return number;
}

/*
 * A buffered write is over when its issue returns. A direct one may complete on another CPU before
 * that, so it has an entry of its own from the start, and the task's only points to it.
 */
static __always_inline void begin_issue(const struct kiocb *request, const struct file *file)
{
	struct commit commit = { .layer = LAYER_REQUEST };

	if (!describe_commit(&commit, file))
		return;
	if (BPF_CORE_READ(file, f_flags) & O_DIRECT) {
		if (!commit.has_goal)
			return;
		if (!has_completions) {
			if (!wants_completions) {
				wants_completions = true;
				tell(&(struct news){ NEWS_COMMITS, RESOURCE_ANY, .stats = {} });
			}
			return;
		}
		open_commit(number_of(request), &commit);
		commit.request = number_of(request);
		commit.stake_count = 0;
	}
	commit.layer = LAYER_CALL;
	open_commit(bpf_get_current_task(), &commit);
}

/* A write that is refused with EAGAIN is issued again. */
static __always_inline int end_issue(int result, bool completes_later)
{
	__u64 task = bpf_get_current_task();
	const struct commit *commit = bpf_map_lookup_elem(&open_commits, &task);

	if (!commit)
		return 0;
	if (commit->request && !completes_later)
		end_commit(commit->request, LAYER_REQUEST, result != -EAGAIN);
	return end_commit(task, LAYER_CALL, result != -EAGAIN);
}

/* io_uring's request starts with the command, and that with its kiocb. */
SEC("?fentry")
int BPF_PROG(on_uring_write, struct io_kiocb *request)
{
	const struct io_rw *command = (const void *)request;

	if (is_synchronous(request->file, BPF_CORE_READ(command, flags)))
		begin_issue((const void *)request, request->file);
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_uring_write, void *request, unsigned int flags, int result)
{
	return end_issue(result, result == -EIOCBQUEUED);
}

SEC("?fentry")
int BPF_PROG(on_aio_write, struct kiocb *request, const struct iocb *command)
{
	if (is_synchronous(request->ki_filp, command->aio_rw_flags))
		begin_issue(request, request->ki_filp);
	return 0;
}

SEC("?fexit")
int BPF_PROG(after_aio_write, void *request, void *command, bool vectored, bool compat, int result)
{
	return end_issue(result, result == 0);
}

static __always_inline int complete(const struct kiocb *request, long result)
{
	if (request->ki_flags & RWF_DSYNC)
		end_commit(number_of(request), LAYER_REQUEST, result != -EAGAIN);
	return 0;
}

SEC("?fentry")
int BPF_PROG(on_uring_complete, struct kiocb *request, long result)
{
	return complete(request, result);
}

SEC("?fentry")
int BPF_PROG(on_poll_complete, struct kiocb *request, long result)
{
	return complete(request, result);
}

SEC("?fentry")
int BPF_PROG(on_aio_complete, struct kiocb *request, long result)
{
	return complete(request, result);
}

/* It goes by the address of its work, unless the kernel is about to refuse it. */
SEC("?fentry")
int BPF_PROG(on_aio_fsync, struct fsync_iocb *request, const struct iocb *command)
{
	struct commit commit = { .layer = LAYER_REQUEST };

	if (command->aio_buf || command->aio_offset || command->aio_nbytes || command->aio_rw_flags)
		return 0;
	if (describe_commit(&commit, request->file))
		open_commit(number_of(&request->work), &commit);
	return 0;
}

/* The worker takes it over, since the request's memory may be another's before the work returns. */
SEC("?fentry")
int BPF_PROG(on_aio_work, void *work)
{
	__u64 address = number_of(work);
	const struct commit *queued = bpf_map_lookup_elem(&open_commits, &address);
	struct commit commit;

	if (!queued)
		return 0;
	commit = *queued;
	commit.layer = LAYER_CALL;
	commit.thread_id = (__u32)bpf_get_current_pid_tgid();
	if (commit.started_ns)
		open_commit(bpf_get_current_task(), &commit);
	return end_commit(address, LAYER_REQUEST, false);
}

SEC("?fexit")
int BPF_PROG(after_aio_work)
{
	return end_call(LAYER_CALL);
}
