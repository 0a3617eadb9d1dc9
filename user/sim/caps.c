/*
 * A class's caps. io.max releases each slice's allowance at once. `packets` spaces I/O evenly, but
 * it holds only answers: a client's first I/O passes, and a turn that was given out stands.
 */
#include "sim/host.h"

#define SLICE_NS (100 * NSEC_PER_MSEC)

static void pass(struct world *world, struct lane *lane);

static void on_retry(struct world *world, void *subject)
{
	struct lane *lane = subject;

	if (lane->retry_ns == world->now_ns)
		pass(world, lane);
}

static double cost_of(const struct world *world, const struct io *io)
{
	return cap_cost_ns(world, io->sender->lane->class_id, io->bytes) *
	       (1 - world->decision->yielded_share);
}

static void pass(struct world *world, struct lane *lane)
{
	uint64_t grain_ns = world->gate->on_packets ? 1 : SLICE_NS;

	for (struct io *io; (io = STAILQ_FIRST(&lane->capped));) {
		double cost_ns = cost_of(world, io);
		uint64_t start_ns = world->now_ns - world->now_ns % grain_ns;
		uint64_t free_ns = (uint64_t)lane->cap_free_ns / grain_ns * grain_ns;

		cost_ns = io->turn_ns >= 0 ? io->turn_ns : cost_ns;
		if (cost_ns > 0 && free_ns > start_ns) {
			if (lane->retry_ns != free_ns)
				plan_at(world, free_ns, on_retry, lane);
			lane->retry_ns = free_ns;
			return;
		}
		lane->cap_free_ns =
			cost_ns > 0 ? fmax(lane->cap_free_ns, (double)start_ns) + cost_ns : 0;
		STAILQ_REMOVE_HEAD(&lane->capped, line);
		block_enter(world, io);
	}
}

/* The classes with a backlog stand back for an I/O of the leader's. */
static void make_room(struct world *world)
{
	struct host *host = world->state;

	for (struct lane *lane = host->lanes; lane < host->lanes + host->lane_count; lane++) {
		if (!STAILQ_EMPTY(&lane->capped))
			lane->cap_free_ns += world->decision->yield_ns;
	}
}

void caps_submit(struct world *world, struct io *io, bool is_first)
{
	struct lane *lane = io->sender->lane;
	bool is_answered = world->gate->on_packets && io->sender->workload->settings->clients.count;

	if (world->decision->yield_ns > 0 && lane->class_id == world->decision->leader_class_id)
		make_room(world);
	if (is_answered && is_first) {
		block_enter(world, io);
		return;
	}
	io->turn_ns = is_answered ? cost_of(world, io) : -1;
	STAILQ_INSERT_TAIL(&lane->capped, io, line);
	if (STAILQ_FIRST(&lane->capped) == io)
		pass(world, lane);
}

void caps_update(struct world *world)
{
	struct host *host = world->state;

	for (size_t i = 0; i < host->lane_count; i++)
		pass(world, &host->lanes[i]);
}
