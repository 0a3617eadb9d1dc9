/*
 * The block layer: it cuts I/O into requests, and under a depth picks whose request goes next, as
 * BFQ does. Most of its settings freeze the queue: nothing enters until all that is inside is done.
 */
#include "base/memory.h"
#include "gate/gate.h"
#include "sim/host.h"

/* A freeze also waits for RCU, which takes some jiffies. */
#define GRACE_NS (25 * NSEC_PER_MSEC)

static bool goes_first(const struct world *world, const struct lane *lane)
{
	return world->limits[lane->class_id].served_first;
}

/* Those that go first do so in order of arrival. The rest take turns by their shares. */
static struct lane *next_lane(const struct world *world)
{
	const struct host *host = world->state;
	struct lane *next = NULL;
	bool next_first = false;
	double next_turn = 0;

	for (struct lane *lane = host->lanes; lane < host->lanes + host->lane_count; lane++) {
		bool first = goes_first(world, lane);
		double turn;

		if (STAILQ_EMPTY(&lane->ready))
			continue;
		turn = first ? (double)STAILQ_FIRST(&lane->ready)->io->submitted_ns
			     : lane->virtual_time;
		if (!next || first > next_first || (first == next_first && turn < next_turn)) {
			next = lane;
			next_first = first;
			next_turn = turn;
		}
	}
	return next;
}

static void dispatch(struct world *world, struct request *request)
{
	struct host *host = world->state;
	struct io *io = request->io;

	if (io->op != DISK_FLUSH)
		io->wait_ns = world->now_ns - io->submitted_ns;
	request->dispatched_ns = world->now_ns;
	host->device_requests++;
	storage_submit(world, request);
}

static void run_queue(struct world *world)
{
	struct host *host = world->state;
	uint32_t depth = host->applied.disk_depth_requests;

	while (host->ready_requests && (!depth || host->device_requests < depth)) {
		struct lane *lane = next_lane(world);
		struct request *request = STAILQ_FIRST(&lane->ready);

		STAILQ_REMOVE_HEAD(&lane->ready, line);
		host->ready_requests--;
		if (!goes_first(world, lane)) {
			host->virtual_time = fmax(host->virtual_time, lane->virtual_time);
			lane->virtual_time =
				host->virtual_time +
				ratio(1, (double)world->limits[lane->class_id].share_iops);
		}
		dispatch(world, request);
	}
}

static struct request *new_request(struct host *host)
{
	struct request *request = STAILQ_FIRST(&host->spare_requests);

	if (request) {
		STAILQ_REMOVE_HEAD(&host->spare_requests, line);
		return request;
	}
	request = must_calloc(1, sizeof(*request));
	request->next_made = host->last_made;
	return host->last_made = request;
}

void block_submit(struct world *world, struct io *io)
{
	struct host *host = world->state;
	struct lane *lane = io->sender->lane;
	uint32_t bytes = io->op == DISK_FLUSH ? 0 : io->bytes, done_bytes = 0;
	uint32_t most_bytes = host->applied.disk_request_bytes ?: bytes;

	if (STAILQ_EMPTY(&lane->ready))
		lane->virtual_time = fmax(lane->virtual_time, host->virtual_time);
	do {
		struct request *request = new_request(host);

		request->io = io;
		request->disk.op = io->op;
		request->disk.offset_bytes = io->offset_bytes + done_bytes;
		request->disk.bytes =
			bytes - done_bytes < most_bytes ? bytes - done_bytes : most_bytes;
		done_bytes += request->disk.bytes;
		io->requests++;
		if (!host->applied.disk_depth_requests) {
			dispatch(world, request);
			continue;
		}
		STAILQ_INSERT_TAIL(&lane->ready, request, line);
		host->ready_requests++;
	} while (done_bytes < bytes);
	run_queue(world);
}

void block_enter(struct world *world, struct io *io)
{
	struct host *host = world->state;

	if (host->freezes)
		STAILQ_INSERT_TAIL(&host->frozen_out, io, line);
	else
		iocost_submit(world, io);
}

static void weigh_cgroups(struct world *world)
{
	struct host *host = world->state;

	for (size_t i = 0; i < host->cgroup_count; i++) {
		const struct lane *lane = host->cgroups[i].lane;

		host->cgroups[i].weight =
			fmax(1, (double)world->limits[lane->class_id].share_iops) /
			(double)lane->cgroup_count;
		if (!goes_first(world, lane))
			host->cgroups[i].weight *=
				weight_spread(i, host->cgroup_count, world->now_ns);
	}
}

static void on_thaw(struct world *world, void *subject)
{
	struct host *host = subject;
	uint32_t period_us = host->applied.disk_pace_period_us;

	host->is_thawing = false;
	host->freezes = 0;
	host->applied = *world->limits;
	host->applied.disk_pace_period_us = host->applied.disk_pace_period_us ?: period_us;
	weigh_cgroups(world);
	for (struct io *io; (io = STAILQ_FIRST(&host->frozen_out));) {
		STAILQ_REMOVE_HEAD(&host->frozen_out, line);
		iocost_submit(world, io);
	}
}

static void thaw_if_empty(struct world *world)
{
	struct host *host = world->state;

	if (host->freezes && !host->is_thawing && !host->device_requests && !host->iocost.waiting) {
		host->is_thawing = true;
		plan(world, (double)(host->freezes * GRACE_NS), on_thaw, host);
	}
}

void block_complete(struct world *world, struct request *request)
{
	struct host *host = world->state;
	struct io *io = request->io;
	struct stats_value *stats = &world->stats[io->sender->lane->class_id];

	stats->requests++;
	stats->device_ns += world->now_ns - request->dispatched_ns;
	host->device_requests--;
	STAILQ_INSERT_HEAD(&host->spare_requests, request, line);
	run_queue(world);
	if (!--io->requests) {
		io->cgroup->under_way--;
		host_complete(world, io);
	}
	thaw_if_empty(world);
}

/* Without a queue depth of its own, a disk's tags can be changed only while it has no scheduler. */
static unsigned int freezes_for(const struct world *world, const struct limits_value *from,
				const struct limits_value *to)
{
	bool by_tags = world->gate->depth.stalls;
	unsigned int freezes = from->disk_request_bytes != to->disk_request_bytes;

	if (!from->disk_depth_requests != !to->disk_depth_requests)
		freezes += by_tags ? 2 : 1;
	else if (from->disk_depth_requests != to->disk_depth_requests && by_tags)
		freezes += 3;
	freezes += from->disk_pace_iops != to->disk_pace_iops ||
		   from->disk_pace_bytes != to->disk_pace_bytes;
	return freezes + (to->disk_pace_iops
				  ? from->disk_pace_period_us != to->disk_pace_period_us ||
					    !from->disk_pace_iops
				  : from->disk_pace_iops > 0);
}

void block_update(struct world *world)
{
	struct host *host = world->state;

	weigh_cgroups(world);
	if (world->gate->passive || host->freezes)
		return;
	host->freezes = freezes_for(world, &host->applied, world->limits);
	if (host->freezes) {
		iocost_freeze(world);
		thaw_if_empty(world);
		return;
	}
	host->applied.disk_depth_requests = world->limits->disk_depth_requests;
	run_queue(world);
}
