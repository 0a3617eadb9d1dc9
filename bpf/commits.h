/*
 * The commits that are being timed, and whose they are.
 *
 * A commit is a call that waits until data is durable. Most of its time can go to I/O that is not
 * its own, such as the file system's journal, so the bios of its class do not show it.
 */
#pragma once

#include "classify.h"
#include "commit_maps.h"

/* Tasks and asynchronous requests in a commit at one time. Further ones are not counted. */
#define MAX_OPEN_COMMITS 4096

/* A volume can be moved to other disks, and its name can pass to another. */
#define VOLUME_LIFE_NS 10000000000ULL

/* Nothing shows that a request's end went unseen, so it stands for a stall only so long. */
#define OLDEST_REQUEST_NS 30000000000ULL

/* Where a commit was first seen. One that is seen again further in is the same commit. */
enum layer {
	LAYER_CALL,	   /* a system call, or the issue of an asynchronous write */
	LAYER_FILE_SYSTEM, /* vfs_fsync_range() */
	LAYER_REQUEST,	   /* an asynchronous request, which no task waits for */
};

/* A commit's place in the figures of one resource. */
struct stake {
	struct stats_key key;
	__u64 goal_ns;
	__u32 resource_id;
};

struct commit {
	__u64 started_ns; /* 0 once it has been claimed */
	__u64 request;	  /* of a task that only issues one: its address */
	__u32 thread_id;
	enum layer layer;
	__u8 numbering;
	__u8 stake_count;
	bool has_goal;
	struct stake stakes[RESOURCES_PER_VOLUME];
};

/* By the address of the task or of the request. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_OPEN_COMMITS);
	__type(key, __u64);
	__type(value, struct commit);
} open_commits SEC(".maps");

/* The daemon's question to search_commits(), and the answer. */
struct flight_search search;

/* btrfs keeps its devices to itself, but names its superblock after the first. */
static __always_inline const char *volume_name_of(const struct file *file)
{
	const struct inode *inode = BPF_CORE_READ(file, f_mapping, host);
	const struct super_block *super = BPF_CORE_READ(inode, i_sb);
	const struct block_device *device = BPF_CORE_READ(super, s_bdev);

	if ((BPF_CORE_READ(inode, i_mode) & S_IFMT) == S_IFBLK)
		device = (const void *)inode - bpf_core_field_offset(struct bdev_inode, vfs_inode);
	if (device)
		return BPF_CORE_READ(device, bd_disk)->disk_name;
	return BPF_CORE_READ(super, s_type, fs_flags) & FS_REQUIRES_DEV ? super->s_id : NULL;
}

/* Only user space knows the disks under a volume, so a new one's first commit is missed. */
static __always_inline const struct volume_disks *volume_of(const struct file *file, __u64 now_ns)
{
	const char *text = volume_name_of(file);
	struct volume_disks *volume;
	struct volume_name name = {};

	if (!text || bpf_probe_read_kernel_str(name.text, sizeof(name.text), text) <= 1)
		return NULL;
	volume = find_or_add(&volumes, &name, &(struct volume_disks){});
	if (volume && !volume->is_asked &&
	    (!volume->answered_ns || now_ns > volume->answered_ns + VOLUME_LIFE_NS)) {
		volume->is_asked = true;
		tell(&(struct news){ NEWS_COMMITS, RESOURCE_ANY, .stats = {} });
	}
	return volume;
}

VERIFIED_ONCE int find_committer(struct stake *stake)
{
	const struct member_value *member = stake ? current_member(stake->resource_id) : NULL;

	if (!member)
		return false;
	stake->key.class_id = (__u32)member->class_id;
	stake->goal_ns = member->sync_goal_ns;
	return member->goal_ns != 0;
}

/* For the current task. False if the file is on no resource. */
static __always_inline bool describe_commit(struct commit *commit, const struct file *file)
{
	__u64 now_ns = bpf_ktime_get_ns();
	const struct volume_disks *volume = volume_of(file, now_ns);

	commit->started_ns = now_ns;
	commit->thread_id = (__u32)bpf_get_current_pid_tgid();
	commit->numbering = numbering;
#pragma unroll
	for (__u32 i = 0; i < RESOURCES_PER_VOLUME; i++) {
		struct stake *stake = &commit->stakes[i];
		const struct watched_device *device;

		if (!volume || i >= volume->count)
			break;
		stake->key = (struct stats_key){ volume->devices[i], CLASS_OTHER, IO_COMMIT };
		device = bpf_map_lookup_elem(&devices, &stake->key.device);
		if (!device)
			break;
		stake->resource_id = device->resource_id;
		commit->has_goal |= find_committer(stake) != 0;
		commit->stake_count++;
	}
	return commit->stake_count;
}

VERIFIED_ONCE int enter_stake(const struct stake *stake)
{
	struct stats_value *totals;
	struct stats_key key;

	if (!stake)
		return 0;
	key = stake->key;
	totals = bpf_map_lookup_elem(&commit_stats, &key);
	if (!totals && !bpf_map_update_elem(&commit_stats, &key, &no_stats, BPF_NOEXIST))
		tell(&(struct news){ NEWS_STATS, stake->resource_id, .stats = key });
	totals = totals ?: bpf_map_lookup_elem(&commit_stats, &key);
	if (totals)
		__sync_fetch_and_add(&totals->in_flight_ios, 1);
	wake(stake->resource_id, WAKE_ON_IO);
	return 0;
}

/* A latency of 0 counts no commit. */
VERIFIED_ONCE int leave_stake(const struct stake *stake, __u64 latency_ns)
{
	struct stats_value *totals;
	struct stats_key key;

	if (!stake)
		return 0;
	key = stake->key;
	totals = bpf_map_lookup_elem(&commit_stats, &key);
	if (!totals)
		return 0;
	if (latency_ns)
		count_timed(totals, latency_ns, 0, 0);
	__sync_fetch_and_add(&totals->in_flight_ios, -1);
	if (stake->goal_ns && latency_ns > stake->goal_ns)
		wake(stake->resource_id, WAKE_ON_BROKEN_GOAL);
	return 0;
}

/* Does nothing if another CPU has closed it since started_ns was read. */
static __always_inline void close_commit(__u64 address, struct commit *commit, __u64 started_ns,
					 bool counts)
{
	__u64 latency_ns = 0;

	if (!started_ns ||
	    __sync_val_compare_and_swap(&commit->started_ns, started_ns, 0) != started_ns)
		return;
	if (counts && commit->numbering == numbering)
		latency_ns = later(bpf_ktime_get_ns(), started_ns + 1) - started_ns;
#pragma unroll
	for (__u32 i = 0; i < RESOURCES_PER_VOLUME; i++) {
		if (i >= commit->stake_count)
			break;
		leave_stake(&commit->stakes[i], latency_ns);
	}
	bpf_map_delete_elem(&open_commits, &address);
}

VERIFIED_ONCE int end_commit(__u64 address, enum layer layer, bool counts)
{
	struct commit *commit = bpf_map_lookup_elem(&open_commits, &address);

	if (commit && commit->layer == layer)
		close_commit(address, commit, commit->started_ns, counts);
	return 0;
}

/* One that is there already has ended unseen. */
static __noinline void open_commit(__u64 address, const struct commit *commit)
{
	const struct commit *old = bpf_map_lookup_elem(&open_commits, &address);

	if (old)
		end_commit(address, old->layer, false);
	if (bpf_map_update_elem(&open_commits, &address, commit, BPF_ANY))
		return;
#pragma unroll
	for (__u32 i = 0; i < RESOURCES_PER_VOLUME; i++) {
		if (i < commit->stake_count)
			enter_stake(&commit->stakes[i]);
	}
}

/*
 * The kernel skips the end of a call during which anyone attaches another program to its function.
 * A commit never sleeps interruptibly, so a task that does has left it.
 */
static long search_commit(void *map, const __u64 *address, struct commit *commit, void *context)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	const struct task_struct *task = (const struct task_struct *)*address;
	__u64 started_ns = *(volatile __u64 *)&commit->started_ns;
	bool is_over = bpf_ktime_get_ns() > started_ns + OLDEST_REQUEST_NS, waits = true;

	if (commit->layer != LAYER_REQUEST) {
		unsigned int state = BPF_CORE_READ(task, __state);

		is_over = (state & (TASK_INTERRUPTIBLE | TASK_DEAD)) ||
			  BPF_CORE_READ(task, pid) != (int)commit->thread_id;
		waits = state & TASK_UNINTERRUPTIBLE;
	}
	if (is_over) {
		close_commit(*address, commit, started_ns, false);
		return 0;
	}
	if (!waits || commit->numbering != numbering || started_ns <= search.after_ns ||
	    started_ns >= search.earliest_ns)
		return 0;
#pragma unroll
	for (__u32 i = 0; i < RESOURCES_PER_VOLUME; i++) {
		if (i < commit->stake_count &&
		    commit->stakes[i].resource_id == search.resource_id &&
		    commit->stakes[i].key.class_id == search.class_id)
			search.earliest_ns = started_ns;
	}
	return 0;
}

SEC("raw_tp")
int search_commits(void *context)
{
	bpf_for_each_map_elem(&open_commits, search_commit, NULL, 0);
	return 0;
}
