/*
 * Measures block I/O for each class and device.
 *
 * An I/O is a bio. It is timed from its submission, which comes before every wait that the kernel
 * can impose, so its latency is the one that its sender sees. Requests are counted beside that,
 * because they are what loads the device and what the gates meter.
 *
 * A bio with REQ_NOWAIT, as io_uring sends, is refused with EAGAIN where another would be split or
 * wait for a tag. It is then no I/O: its sender submits another.
 */
#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#include "classify.h"
#include "flights.h"
#include "harvest.h"

/* The largest request, of 32 MiB, merged from single sectors. */
#define MAX_BIOS_PER_REQUEST 65536

/* One neighbour must leave the others room to be timed. */
#define MAX_TIMED_NEIGHBOUR_IOS FLIGHT_SETS

/* After a longer pause, bios with REQ_NOWAIT may be those of another job. */
#define NOWAIT_PAUSE_NS 1000000000ULL

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/*
 * The hooks on commits are worth their cost: a named class has sent what looks like one, or a
 * writer has started that may hold one up before it sends any I/O of its own.
 */
bool wants_commits;
bool has_task_goals;

static __always_inline struct stats_value *stats_for(const struct stats_key *key,
						     const struct owner *owner)
{
	struct stats_value *totals = bpf_map_lookup_elem(&stats, key);

	if (totals)
		return totals;
	if (!bpf_map_update_elem(&stats, key, &no_stats, BPF_NOEXIST))
		tell(&(struct news){ NEWS_STATS, (__u32)owner->member.resource_id, .stats = *key });
	return bpf_map_lookup_elem(&stats, key);
}

static __always_inline bool is_nowait(const struct bio *bio)
{
	return bio->bi_opf & REQ_FLAG(NOWAIT);
}

/* Starts to time an I/O. One that io.max may still hold is offered again when it is released. */
static __always_inline void take_off(const struct bio *bio, const struct owner *owner,
				     enum io_kind kind, struct flight_set *set, bool is_released)
{
	struct stats_key key = { owner->device, owner->class_id, kind };
	struct stats_value *totals = stats_for(&key, owner);
	__u64 goal_ns = kind == IO_WRITEBACK ? 0 : owner->goal_ns, now_ns;
	struct flight *io = NULL;

	if (!totals)
		return;
	if (goal_ns || (__s64)totals->in_flight_ios < MAX_TIMED_NEIGHBOUR_IOS)
		io = take_place(set, address_of(bio), goal_ns);
	if (!io) {
		if (is_released && !is_nowait(bio))
			count_untimed(totals, bytes_of(bio));
		return;
	}
	now_ns = bpf_ktime_get_ns();
	if (!__sync_fetch_and_add(&totals->in_flight_ios, 1))
		totals->busy_since_ns = now_ns;
	io->key = key;
	io->goal_ns = goal_ns;
	io->cgroup_serial = bio->bi_blkg->blkcg->css.serial_nr;
	io->bytes = bytes_of(bio);
	io->resource_id = (__u16)owner->member.resource_id;
	io->numbering = numbering;
	io->is_root = !bio->bi_blkg->parent;
	io->released_ns = is_released ? now_ns : 0;
	io->submitted_ns = now_ns;
}

/* The kernel skips a program that would recurse, so a completion can go unseen. */
static __always_inline void forget(struct flight_set *set, __u64 place)
{
	struct flight *io = &set->ios[place];

	write_off(io, io->submitted_ns);
	leave_place(set, place);
}

static __always_inline void count_request(struct stats_value *totals, __u32 bytes, __u64 device_ns)
{
	__sync_fetch_and_add(&totals->requests, 1);
	__sync_fetch_and_add(&totals->request_bytes, bytes);
	__sync_fetch_and_add(&totals->device_ns, device_ns);
}

static __always_inline struct stats_value *stats_of(const struct bio *bio,
						    const struct gendisk *disk)
{
	struct stats_key key = { .kind = kind_of(bio) };
	struct owner owner;

	find_owner(bio, disk, &owner);
	if (!owner.is_watched || key.kind == IO_KINDS)
		return NULL;
	key.device = owner.device;
	key.class_id = owner.class_id;
	return stats_for(&key, &owner);
}

/* Totals must never fall, so an untimed bio that may be refused is counted only at its end. */
static __always_inline void land_untimed(const struct bio *bio)
{
	struct stats_value *totals = is_nowait(bio) ? stats_of(bio, bio->bi_bdev->bd_disk) : NULL;

	if (totals)
		count_untimed(totals, bytes_of(bio));
}

/*
 * Counts a finished I/O. dispatched_ns is 0 on a device without requests: the bio stands for one.
 * Gives the totals that it went to, and their device; NULL if it was not being timed.
 */
static __always_inline struct stats_value *land(const struct bio *bio, __u64 dispatched_ns,
						__u64 now_ns, struct device_number *device)
{
	__u64 address = address_of(bio), place, latency_ns;
	struct flight_set *set = set_of(address);
	struct stats_value *totals;
	const struct flight *io;

	place = set ? place_of(set, address) : PLACES_PER_SET;
	if (place >= PLACES_PER_SET) {
		land_untimed(bio);
		return NULL;
	}
	io = &set->ios[place];
	totals = bpf_map_lookup_elem(&stats, &io->key);
	if (!totals || io->numbering != numbering) {
		forget(set, place);
		return NULL;
	}

	if (!dispatched_ns) {
		dispatched_ns = io->released_ns ?: now_ns;
		count_request(totals, io->bytes, now_ns - dispatched_ns);
	}
	latency_ns = now_ns - io->submitted_ns;
	count_timed(totals, latency_ns, later(dispatched_ns, io->submitted_ns) - io->submitted_ns,
		    io->bytes);
	__sync_fetch_and_add(&totals->in_flight_ios, -1);
	if (io->is_root)
		__sync_fetch_and_add(&totals->root_latency_ns, latency_ns);

	if (io->goal_ns && latency_ns > io->goal_ns)
		wake(io->resource_id, WAKE_ON_BROKEN_GOAL);
	*device = io->key.device;
	leave_place(set, place);
	return totals;
}

/*
 * io.max holds a bio before the first tracepoint. The kernel comes here only for a cgroup that has
 * a limit. Writeback is left out: a limit can hold more of it than `in_flight` has room for.
 */
SEC("fentry/__blk_throtl_bio")
int BPF_PROG(on_throttle, struct bio *bio)
{
	struct flight_set *set = set_of(address_of(bio));
	enum io_kind kind = kind_of(bio);
	struct member_value *member;
	struct owner owner;

	if (!set || kind >= IO_WRITEBACK || place_of(set, address_of(bio)) < PLACES_PER_SET)
		return 0;
	find_owner(bio, bio->bi_bdev->bd_disk, &owner);
	if (!owner.is_watched)
		return 0;
	take_off(bio, &owner, kind, set, false);
	if (!is_nowait(bio) || place_of(set, address_of(bio)) >= PLACES_PER_SET)
		return 0;
	member = bpf_map_lookup_elem(&members, &owner.member);
	if (member)
		__sync_fetch_and_add(&member->nowait.held_bios, 1);
	return 0;
}

static __always_inline struct traffic *traffic_of(struct member_value *member,
						  const struct owner *owner, enum io_kind kind)
{
	struct traffic *traffic = owner->on_front ? member->front : member->disks;

	return traffic + (kind == IO_READ ? DIRECTION_READ : DIRECTION_WRITE);
}

static __always_inline void note_nowait(struct nowait *nowait, bool was_held)
{
	__u64 now_ns = bpf_ktime_get_ns();

	if (now_ns > nowait->last_ns + NOWAIT_PAUSE_NS)
		nowait->since_ns = now_ns;
	nowait->last_ns = now_ns;
	if (was_held)
		__sync_fetch_and_add(&nowait->held_bios, -1);
}

static __always_inline void count_member(const struct bio *bio, const struct owner *owner,
					 enum io_kind kind, bool was_held)
{
	struct member_value *member = bpf_map_lookup_elem(&members, &owner->member);
	struct traffic *traffic;

	if (!member)
		return;
	traffic = traffic_of(member, owner, kind);
	__sync_fetch_and_add(&traffic->ios, 1);
	__sync_fetch_and_add(&traffic->bytes, bytes_of(bio));
	if (is_nowait(bio))
		note_nowait(&member->nowait, was_held);
}

/* Of the writes that a sender waits for, plain direct ones have REQ_IDLE. */
static __always_inline void notice_commits(const struct bio *bio, const struct owner *owner,
					   enum io_kind kind)
{
	bool makes_durable = kind == IO_WRITE &&
			     (!(bio->bi_opf & REQ_FLAG(IDLE)) || (bio->bi_opf & REQ_FLAG(FUA)));
	bool is_buffered = kind == IO_WRITEBACK && (bio->bi_opf & REQ_OP_MASK) == REQ_OP_WRITE;

	if (!owner->goal_ns && !(makes_durable && owner->class_id != CLASS_OTHER) &&
	    !(has_task_goals && (makes_durable || is_buffered)))
		return;
	wants_commits = true;
	tell(&(struct news){ NEWS_COMMITS, RESOURCE_ANY, .stats = {} });
}

SEC("tp_btf/block_bio_queue")
int BPF_PROG(on_submit, struct bio *bio)
{
	const struct owner *owner = recall_owner(bio);
	__u64 address = address_of(bio), place;
	struct flight_set *set = set_of(address);
	enum io_kind kind = kind_of(bio);

	if (!owner || !set)
		return 0;
	place = place_of(set, address);
	if (place < PLACES_PER_SET && set->ios[place].released_ns) {
		forget(set, place);
		place = PLACES_PER_SET;
	}
	if (!owner->is_watched || kind == IO_KINDS)
		return 0;

	if (kind != IO_READ && !wants_commits)
		notice_commits(bio, owner, kind);
	count_member(bio, owner, kind, place < PLACES_PER_SET);
	if (place < PLACES_PER_SET)
		set->ios[place].released_ns = bpf_ktime_get_ns();
	else
		take_off(bio, owner, kind, set, true);
	wake((__u32)owner->member.resource_id, WAKE_ON_IO);
	return 0;
}

/* Takes back what on_submit() has counted. */
static __always_inline void refuse(const struct request_queue *queue, const struct bio *bio)
{
	__u64 address = address_of(bio), place;
	struct flight_set *set = set_of(address);
	__u32 bytes = bytes_of(bio);
	enum io_kind kind = kind_of(bio);
	struct member_value *member;
	struct traffic *traffic;
	struct owner owner;

	place = set ? place_of(set, address) : PLACES_PER_SET;
	if (place < PLACES_PER_SET) {
		bytes = set->ios[place].bytes;
		forget(set, place);
	}
	find_owner(bio, bio->bi_bdev->bd_disk, &owner);
	member = owner.is_watched ? bpf_map_lookup_elem(&members, &owner.member) : NULL;
	if (!member || kind == IO_KINDS)
		return;
	traffic = traffic_of(member, &owner, kind);
	__sync_fetch_and_add(&traffic->ios, -1);
	__sync_fetch_and_add(&traffic->bytes, -(__u64)bytes);

	/* A freeze says nothing about the sender, and a front only passes a disk's refusal on. */
	if (!queue->mq_freeze_depth && !owner.on_front)
		member->nowait.refused_ns = bpf_ktime_get_ns();
}

/* Fires for dm and md, and for a bio that fails before it becomes a request. */
SEC("tp_btf/block_bio_complete")
int BPF_PROG(on_bio_complete, struct request_queue *queue, struct bio *bio)
{
	struct device_number device;

	if (bio->bi_status == BLK_STS_AGAIN)
		refuse(queue, bio);
	else
		land(bio, 0, bpf_ktime_get_ns(), &device);
	return 0;
}

struct completion {
	const struct bio *bio;
	__u64 dispatched_ns;
	__u64 now_ns;
	__u32 done_bytes;
};

/* After a partial completion, the bios that are left come here again. */
static __always_inline struct stats_value *land_first(struct completion *done,
						      struct device_number *device)
{
	const struct bio *bio = done->bio;
	__u32 bytes = bio->bi_iter.bi_size;

	done->bio = NULL;
	if (bytes > done->done_bytes)
		return NULL;
	done->done_bytes -= bytes;
	done->bio = bio->bi_next;
	return land(bio, done->dispatched_ns, done->now_ns, device);
}

/* Returns 1 to end the loop. */
static long land_next(__u32 index, struct completion *done)
{
	struct device_number device;

	if (done->bio)
		land_first(done, &device);
	return done->bio ? 0 : 1;
}

SEC("tp_btf/block_rq_complete")
int BPF_PROG(on_request_complete, struct request *rq, __u8 error, unsigned int done_bytes)
{
	struct completion done = { .bio = rq->bio, .done_bytes = done_bytes };
	struct device_number timed_on = {}, disk = device_of(rq->q->disk);
	struct stats_value *totals;

	/*
	 * A request in a flush sequence completes twice, and has an end_io the first time. So does
	 * a multipath clone, whose original is counted on the multipath device.
	 */
	if (!done.bio || rq->end_io)
		return 0;

	/* Each of the two stamps is 0 unless some feature of the queue asks for it. */
	done.now_ns = bpf_ktime_get_ns();
	done.dispatched_ns = rq->io_start_time_ns ?: rq->start_time_ns;
	totals = land_first(&done, &timed_on);
	if (done.dispatched_ns && done_bytes >= rq->__data_len) {
		/* Its first bio was not timed on this disk: a piece that was split off, say. */
		if (!totals || timed_on.major != disk.major || timed_on.minor != disk.minor)
			totals = stats_of(rq->bio, rq->q->disk);
		if (totals)
			count_request(totals, rq->__data_len, done.now_ns - done.dispatched_ns);
	}
	if (done.bio)
		bpf_loop(MAX_BIOS_PER_REQUEST, land_next, &done, 0);
	return 0;
}
