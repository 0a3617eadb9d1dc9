/*
 * Measures block I/O for each class and device.
 *
 * An I/O is a bio. It is timed from its submission, which comes before every wait that the kernel
 * can impose, so its latency is the one that its sender sees. Requests are counted beside that,
 * because they are what loads the device and what the gates meter.
 */
#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#include "common.h"
#include "vmlinux.h"

/* How far a cgroup may lie below the member that stands for it. */
#define MAX_CGROUP_LEVELS 32

/* The largest request, of 32 MiB, merged from single sectors. */
#define MAX_BIOS_PER_REQUEST 65536

/* Sixteen of the deepest SCSI queues, all full. */
#define MAX_IN_FLIGHT_IOS 16384

/* A neighbour must not take the room that a goal's I/O needs. */
#define MAX_TIMED_NEIGHBOUR_IOS (MAX_IN_FLIGHT_IOS / 8)

#define REQ_FLAG(name) (1U << bpf_core_enum_value(enum req_flag_bits, __REQ_##name))

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct stats_key);
	__type(value, struct stats_value);
} stats SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, struct device_number);
	__type(value, struct watched_device);
} devices SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct member_key);
	__type(value, struct member_value);
} members SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_IN_FLIGHT_IOS);
	__type(key, __u64);
	__type(value, struct flight);
} in_flight SEC(".maps");

/* Counts the reloads that have given class ids a new meaning. */
__u8 numbering;

static struct stats_value *stats_for(const struct stats_key *key)
{
	return find_or_add(&stats, key, &no_stats);
}

/* The bio names its cgroup; the current task is often a kernel worker. */
static __always_inline struct member_value *member_of(const struct bio *bio, __u32 resource_id)
{
	struct member_key key = { .resource_id = resource_id };
	const struct blkcg_gq *group = bio->bi_blkg;

	for (int level = 0; group && level < MAX_CGROUP_LEVELS; level++) {
		struct member_value *member;

		key.cgroup_id = group->blkcg->css.cgroup->kn->id;
		member = bpf_map_lookup_elem(&members, &key);
		if (member)
			return member;
		group = group->parent;
	}
	return NULL;
}

/* A bio names the lowest cgroup that has the io controller. Its sender may be in one below that. */
static __always_inline struct member_value *sender_of(const struct bio *bio)
{
	const struct cgroup *named = bio->bi_blkg->blkcg->css.cgroup;
	struct member_key key = { bpf_get_current_cgroup_id(), RESOURCE_BY_SENDER };

	if (bpf_get_current_ancestor_cgroup_id(named->level) != named->kn->id)
		return NULL;
	return bpf_map_lookup_elem(&members, &key);
}

/* Fills in whose I/O this is. False if it is no read or write, or its disk is not watched. */
static __always_inline bool classify(const struct bio *bio, const struct gendisk *disk,
				     struct flight *io, struct member_value **member)
{
	__u32 waited_for = REQ_FLAG(SYNC) | REQ_FLAG(FUA) | REQ_FLAG(PREFLUSH);
	__u32 flags = bio->bi_opf;
	const struct watched_device *device;

	io->key.device = device_of(disk);
	device = bpf_map_lookup_elem(&devices, &io->key.device);
	if (!device)
		return false;

	if ((flags & REQ_OP_MASK) == REQ_OP_READ)
		io->key.kind = IO_READ;
	else if ((flags & REQ_OP_MASK) == REQ_OP_WRITE)
		io->key.kind = flags & waited_for ? IO_WRITE : IO_WRITEBACK;
	else
		return false;

	io->numbering = numbering;
	io->resource_id = device->resource_id;
	io->on_front = device->is_front;
	io->bytes = bio->bi_iter.bi_size;
	*member = io->resource_id == RESOURCE_BY_SENDER ? sender_of(bio) : NULL;
	*member = *member ?: member_of(bio, io->resource_id);
	if (*member) {
		io->key.class_id = (*member)->class_id;
		io->goal_ns = io->key.kind == IO_WRITEBACK ? 0 : (*member)->goal_ns;
	}
	return true;
}

static bool take_off(__u64 address, const struct flight *io, struct stats_value *totals)
{
	if ((!io->goal_ns && (__s64)totals->in_flight_ios >= MAX_TIMED_NEIGHBOUR_IOS) ||
	    bpf_map_update_elem(&in_flight, &address, io, BPF_NOEXIST))
		return false;
	__sync_fetch_and_add(&totals->in_flight_ios, 1);
	return true;
}

/* The kernel skips a program that would recurse, so a completion can go unseen. */
static void forget(__u64 address, const struct flight *stale)
{
	struct stats_value *totals = bpf_map_lookup_elem(&stats, &stale->key);

	if (!bpf_map_delete_elem(&in_flight, &address) && totals)
		__sync_fetch_and_add(&totals->in_flight_ios, -1);
}

/* Counts a finished I/O. dispatched_ns is 0 on a device without requests: the bio stands for one.
 */
static __always_inline void land(__u64 address, __u64 dispatched_ns, __u64 now_ns)
{
	const struct flight *io = bpf_map_lookup_elem(&in_flight, &address);
	struct stats_value *totals = io ? bpf_map_lookup_elem(&stats, &io->key) : NULL;
	__u64 latency_ns;

	if (!io)
		return;
	if (!totals || io->numbering != numbering) {
		forget(address, io);
		return;
	}

	if (!dispatched_ns) {
		dispatched_ns = io->released_ns ?: now_ns;
		__sync_fetch_and_add(&totals->requests, 1);
		__sync_fetch_and_add(&totals->device_ns, now_ns - dispatched_ns);
	}
	latency_ns = now_ns - io->submitted_ns;
	count_timed(totals, latency_ns,
		    dispatched_ns > io->submitted_ns ? dispatched_ns - io->submitted_ns : 0,
		    io->bytes);
	__sync_fetch_and_add(&totals->in_flight_ios, -1);

	if (io->goal_ns && latency_ns > io->goal_ns)
		wake(io->resource_id, WAKE_ON_BROKEN_GOAL);
	bpf_map_delete_elem(&in_flight, &address);
}

/*
 * io.max holds a bio before the first tracepoint. The kernel comes here only for a cgroup that has
 * a limit. Writeback is left out: a limit can hold more of it than `in_flight` has room for.
 */
SEC("fentry/__blk_throtl_bio")
int BPF_PROG(on_throttle, struct bio *bio)
{
	struct member_value *member = NULL;
	struct stats_value *totals;
	struct flight io = {};

	if (!classify(bio, bio->bi_bdev->bd_disk, &io, &member) || io.key.kind == IO_WRITEBACK)
		return 0;

	io.submitted_ns = bpf_ktime_get_ns();
	totals = stats_for(&io.key);
	if (totals)
		take_off((__u64)bio, &io, totals);
	return 0;
}

SEC("tp_btf/block_bio_queue")
int BPF_PROG(on_submit, struct bio *bio)
{
	__u64 address = (__u64)bio;
	struct flight *known = bpf_map_lookup_elem(&in_flight, &address);
	struct member_value *member = NULL;
	struct stats_value *totals;
	struct flight io = {};

	if (known && known->released_ns) {
		forget(address, known);
		known = NULL;
	}
	if (!classify(bio, bio->bi_bdev->bd_disk, &io, &member))
		return 0;

	if (member) {
		enum direction direction =
			io.key.kind == IO_READ ? DIRECTION_READ : DIRECTION_WRITE;
		struct traffic *layer = io.on_front ? member->front : member->disks;

		__sync_fetch_and_add(&layer[direction].ios, 1);
		__sync_fetch_and_add(&layer[direction].bytes, io.bytes);
	}
	wake(io.resource_id, WAKE_ON_IO);

	io.submitted_ns = io.released_ns = bpf_ktime_get_ns();
	if (known) {
		known->released_ns = io.released_ns;
		return 0;
	}
	totals = stats_for(&io.key);
	if (totals && !take_off(address, &io, totals))
		count_untimed(totals, io.bytes);
	return 0;
}

/* Fires for dm and md, and for a bio that fails before it becomes a request. */
SEC("tp_btf/block_bio_complete")
int BPF_PROG(on_bio_complete, struct request_queue *queue, struct bio *bio)
{
	land((__u64)bio, 0, bpf_ktime_get_ns());
	return 0;
}

static __always_inline void count_request(const struct request *rq, __u64 device_ns)
{
	struct member_value *member = NULL;
	struct stats_value *totals;
	struct flight io = {};

	if (!classify(rq->bio, rq->q->disk, &io, &member))
		return;
	totals = stats_for(&io.key);
	if (!totals)
		return;
	__sync_fetch_and_add(&totals->requests, 1);
	__sync_fetch_and_add(&totals->device_ns, device_ns);
}

struct completion {
	const struct bio *bio;
	__u64 dispatched_ns;
	__u64 now_ns;
	__u32 done_bytes;
};

/* After a partial completion, the bios that are left come here again. Returns 1 to end the loop. */
static long land_next(__u32 index, struct completion *done)
{
	const struct bio *bio = done->bio;
	__u32 bytes = bio->bi_iter.bi_size;

	if (bytes > done->done_bytes)
		return 1;
	land((__u64)bio, done->dispatched_ns, done->now_ns);
	done->done_bytes -= bytes;
	done->bio = bio->bi_next;
	return done->bio ? 0 : 1;
}

SEC("tp_btf/block_rq_complete")
int BPF_PROG(on_request_complete, struct request *rq, __u8 error, unsigned int done_bytes)
{
	struct completion done = { .bio = rq->bio, .done_bytes = done_bytes };

	/*
	 * A request in a flush sequence completes twice, and has an end_io the first time. So does
	 * a multipath clone, whose original is counted on the multipath device.
	 */
	if (!done.bio || rq->end_io)
		return 0;

	/* Each of the two stamps is 0 unless some feature of the queue asks for it. */
	done.now_ns = bpf_ktime_get_ns();
	done.dispatched_ns = rq->io_start_time_ns ?: rq->start_time_ns;
	if (done.dispatched_ns && done_bytes >= rq->__data_len)
		count_request(rq, done.now_ns - done.dispatched_ns);
	bpf_loop(MAX_BIOS_PER_REQUEST, land_next, &done, 0);
	return 0;
}
