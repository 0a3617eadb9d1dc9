/*
 * Storage as servers behind one first-come, first-served queue, simulated I/O by I/O.
 *
 * An I/O waits for its class's caps, then for its turn at the depth or the pace, where it is cut
 * into requests, and then in the device. Its answer is held back by its class's delay.
 */
#include <sys/queue.h>

#include "base/memory.h"
#include "sim/agenda.h"
#include "sim/world.h"

/* How often the scripts and bursts are looked at. */
#define TICK_NS (50 * NSEC_PER_MSEC)

/* io.max releases each slice's allowance at once. */
#define SLICE_NS (100 * NSEC_PER_MSEC)

/* Bounds the memory of a workload whose rate is more than it gets. */
#define MAX_BACKLOG_IOS 65536

struct io {
	TAILQ_ENTRY(io) age;
	STAILQ_ENTRY(io) line;
	struct sender *sender;
	uint64_t submitted_ns;
	uint64_t wait_ns;
	size_t unsent_bytes;
	size_t requests; /* in the device */
};

struct request {
	STAILQ_ENTRY(request) line;
	TAILQ_ENTRY(request) all;
	struct io *io;
	uint64_t dispatched_ns;
	size_t bytes;
};

/* One class's way through the gate. */
struct lane {
	size_t class_id;
	TAILQ_HEAD(, io) under_way; /* oldest first */
	STAILQ_HEAD(, io) capped, ready;
	double cap_free_ns;  /* when its caps have paid for what they let through */
	uint64_t retry_ns;   /* when its caps next let one through */
	double virtual_time; /* requests sent, each over its share */
};

struct sender {
	struct workload *workload;
	struct lane *lane;
	size_t wanted_clients;
	size_t under_way; /* I/Os, and clients that think */
};

struct queue {
	struct agenda agenda;
	struct sender *senders;
	struct lane *lanes;
	size_t lane_count;
	TAILQ_HEAD(, request) in_device;
	STAILQ_HEAD(, request) unserved;
	size_t device_requests;
	size_t busy_servers;
	double pace_free_ns;
	double virtual_time;
	uint64_t retry_ns; /* when the pace next lets one through */
};

static void plan(struct world *world, double after_ns, void (*happen)(struct world *, void *),
		 void *subject)
{
	struct queue *self = world->state;

	agenda_add(&self->agenda,
		   (struct event){ world->now_ns + (uint64_t)ceil(after_ns), happen, subject });
}

static void submit(struct world *world, struct sender *sender)
{
	struct io *io = must_calloc(1, sizeof(*io));

	io->sender = sender;
	io->submitted_ns = world->now_ns;
	io->unsent_bytes = sender->workload->settings->size_bytes;
	TAILQ_INSERT_TAIL(&sender->lane->under_way, io, age);
	STAILQ_INSERT_TAIL(&sender->lane->capped, io, line);
}

static void on_arrival(struct world *world, void *subject)
{
	struct sender *sender = subject;

	if (sender->under_way == MAX_BACKLOG_IOS) {
		world->dropped_ios++;
		return;
	}
	sender->under_way++;
	submit(world, sender);
}

static void on_thought(struct world *world, void *subject)
{
	struct sender *sender = subject;

	if (sender->under_way > sender->wanted_clients)
		sender->under_way--;
	else
		submit(world, sender);
}

static void think(struct world *world, struct sender *sender)
{
	if (!sender->workload->settings->think_ns)
		on_thought(world, sender);
	else
		plan(world,
		     random_exponential(&world->random,
					(double)sender->workload->settings->think_ns),
		     on_thought, sender);
}

static void on_answer(struct world *world, void *subject)
{
	struct io *io = subject;
	struct sender *sender = io->sender;
	struct stats_value *stats = &world->stats[sender->lane->class_id];
	uint64_t latency_ns = world->now_ns - io->submitted_ns;

	stats->ios++;
	stats->bytes += sender->workload->settings->size_bytes;
	stats->latency_ns += latency_ns;
	stats->wait_ns += io->wait_ns;
	stats->latency_histogram[histogram_bucket(latency_ns)]++;
	TAILQ_REMOVE(&sender->lane->under_way, io, age);
	free(io);
	if (sender->workload->settings->clients.count)
		think(world, sender);
	else
		sender->under_way--;
}

static void on_served(struct world *world, void *subject)
{
	struct request *request = subject;
	struct queue *self = world->state;
	struct io *io = request->io;
	size_t id = io->sender->lane->class_id;
	uint64_t delay_ns = world->gate->passive ? 0 : world->limits[id].delay_ns;

	world->stats[id].requests++;
	world->stats[id].device_ns += world->now_ns - request->dispatched_ns;
	self->busy_servers--;
	self->device_requests--;
	TAILQ_REMOVE(&self->in_device, request, all);
	free(request);
	if (--io->requests || io->unsent_bytes)
		return;
	io->wait_ns += delay_ns;
	if (delay_ns)
		plan(world, (double)delay_ns, on_answer, io);
	else
		on_answer(world, io);
}

/* Every event is followed by a look at the gate, so this one has nothing to add. */
static void on_retry(struct world *world, void *subject)
{
	(void)world, (void)subject;
}

/* *planned_ns is the last retry for the same cause. */
static void retry_at(struct world *world, uint64_t *planned_ns, uint64_t at_ns)
{
	if (*planned_ns != at_ns)
		plan(world, (double)(at_ns - world->now_ns), on_retry, NULL);
	*planned_ns = at_ns;
}

static void pass_caps(struct world *world, struct lane *lane)
{
	struct queue *self = world->state;

	for (struct io *io;
	     lane->retry_ns <= world->now_ns && (io = STAILQ_FIRST(&lane->capped));) {
		double cost_ns = cap_cost_ns(world, lane->class_id, (double)io->unsent_bytes);
		uint64_t start_ns =
			world->now_ns - (world->gate->smooth ? 0 : world->now_ns % SLICE_NS);
		uint64_t free_ns = (uint64_t)lane->cap_free_ns;

		free_ns -= world->gate->smooth ? 0 : free_ns % SLICE_NS;
		if (cost_ns > 0 && free_ns > start_ns) {
			retry_at(world, &lane->retry_ns, free_ns);
			return;
		}
		lane->cap_free_ns =
			cost_ns > 0 ? fmax(lane->cap_free_ns, (double)start_ns) + cost_ns : 0;
		if (STAILQ_EMPTY(&lane->ready))
			lane->virtual_time = fmax(lane->virtual_time, self->virtual_time);
		STAILQ_REMOVE_HEAD(&lane->capped, line);
		STAILQ_INSERT_TAIL(&lane->ready, io, line);
	}
}

static bool goes_first(const struct limits_value *limits)
{
	return limits->served_first && (limits->disk_depth_requests || limits->disk_pace_iops);
}

/* Those that go first do so in order of arrival. The rest take turns by their shares. */
static struct lane *next_lane(const struct world *world)
{
	const struct queue *self = world->state;
	struct lane *next = NULL;
	bool next_first = false;
	double next_turn = 0;

	for (struct lane *lane = self->lanes; lane < self->lanes + self->lane_count; lane++) {
		bool first = goes_first(&world->limits[lane->class_id]);
		double turn;

		if (STAILQ_EMPTY(&lane->ready))
			continue;
		turn = first ? (double)STAILQ_FIRST(&lane->ready)->submitted_ns
			     : lane->virtual_time;
		if (!next || first > next_first || (first == next_first && turn < next_turn)) {
			next = lane;
			next_first = first;
			next_turn = turn;
		}
	}
	return next;
}

static void dispatch(struct world *world, struct lane *lane)
{
	const struct limits_value *limits = &world->limits[lane->class_id];
	struct request *request = must_calloc(1, sizeof(*request));
	struct io *io = STAILQ_FIRST(&lane->ready);
	struct queue *self = world->state;

	*request = (struct request){ .io = io,
				     .dispatched_ns = world->now_ns,
				     .bytes = io->unsent_bytes };
	if (limits->disk_request_bytes && limits->disk_request_bytes < request->bytes &&
	    !world->gate->passive)
		request->bytes = limits->disk_request_bytes;
	io->unsent_bytes -= request->bytes;
	io->requests++;
	io->wait_ns = world->now_ns - io->submitted_ns;
	if (!io->unsent_bytes)
		STAILQ_REMOVE_HEAD(&lane->ready, line);

	if (!goes_first(limits)) {
		self->virtual_time = fmax(self->virtual_time, lane->virtual_time);
		lane->virtual_time = self->virtual_time + ratio(1, (double)limits->share_iops);
	}
	self->pace_free_ns =
		(double)world->now_ns + ratio(NSEC_PER_SEC, (double)limits->disk_pace_iops);
	self->device_requests++;
	TAILQ_INSERT_TAIL(&self->in_device, request, all);
	STAILQ_INSERT_TAIL(&self->unserved, request, line);
}

static void pass_gate(struct world *world)
{
	const struct limits_value *disk = world->limits;
	struct queue *self = world->state;

	for (size_t i = 0; i < self->lane_count; i++)
		pass_caps(world, &self->lanes[i]);
	for (struct lane *lane; (lane = next_lane(world)); dispatch(world, lane)) {
		if (disk->disk_depth_requests && self->device_requests >= disk->disk_depth_requests)
			return;
		if (disk->disk_pace_iops && self->pace_free_ns > (double)world->now_ns) {
			retry_at(world, &self->retry_ns, (uint64_t)ceil(self->pace_free_ns));
			return;
		}
	}
}

static void serve(struct world *world)
{
	const struct storage_config *storage = &world->scenario->storage;
	struct queue *self = world->state;

	while (!STAILQ_EMPTY(&self->unserved) &&
	       (double)self->busy_servers < script_at(&storage->servers, world->now_ns, 1)) {
		struct request *request = STAILQ_FIRST(&self->unserved);
		double service_ns =
			script_at(&storage->service_ns, world->now_ns, 0) +
			ratio((double)request->bytes * NSEC_PER_SEC, storage->bytes_per_second);

		STAILQ_REMOVE_HEAD(&self->unserved, line);
		self->busy_servers++;
		plan(world, service_ns * random_factor(&world->random, storage->noise), on_served,
		     request);
	}
}

static void on_tick(struct world *world, void *subject)
{
	struct queue *self = subject;

	for (size_t i = 0; i < world->scenario->workload_count; i++) {
		struct sender *sender = &self->senders[i];
		double level = workload_level(sender->workload, world->now_ns), after_ns = 0;

		if (sender->workload->settings->clients.count) {
			sender->wanted_clients = (size_t)round(level);
			while (sender->under_way < sender->wanted_clients) {
				sender->under_way++;
				think(world, sender);
			}
			continue;
		}
		while (level > 0 && (after_ns += random_exponential(
					     &world->random, NSEC_PER_SEC / level)) < TICK_NS)
			plan(world, after_ns, on_arrival, sender);
	}
	plan(world, TICK_NS, on_tick, self);
}

static struct lane *lane_of(struct queue *self, size_t class_id)
{
	struct lane *lane = self->lanes;

	for (; lane < self->lanes + self->lane_count; lane++) {
		if (lane->class_id == class_id)
			return lane;
	}
	self->lane_count++;
	lane->class_id = class_id;
	TAILQ_INIT(&lane->under_way);
	STAILQ_INIT(&lane->capped);
	STAILQ_INIT(&lane->ready);
	return lane;
}

static void queue_start(struct world *world)
{
	struct queue *self = world->state = must_calloc(1, sizeof(*self));
	size_t count = world->scenario->workload_count;

	self->senders = must_calloc(count, sizeof(*self->senders));
	self->lanes = must_calloc(count, sizeof(*self->lanes));
	TAILQ_INIT(&self->in_device);
	STAILQ_INIT(&self->unserved);
	for (size_t i = 0; i < count; i++) {
		self->senders[i].workload = &world->workloads[i];
		self->senders[i].lane = lane_of(self, world->workloads[i].settings->class_id);
	}
	plan(world, 0, on_tick, self);
}

static void queue_advance(struct world *world, uint64_t until_ns)
{
	struct queue *self = world->state;
	struct event event;

	/* The limits are new. */
	for (size_t i = 0; i < self->lane_count; i++)
		self->lanes[i].retry_ns = 0;
	plan(world, 0, on_retry, NULL);
	while (agenda_take(&self->agenda, until_ns, &event)) {
		world->now_ns = event.at_ns;
		event.happen(world, event.subject);
		pass_gate(world);
		serve(world);
	}
	world->now_ns = until_ns;
	for (size_t i = 0; i < self->lane_count; i++) {
		const struct io *oldest = TAILQ_FIRST(&self->lanes[i].under_way);

		world->oldest_ns[self->lanes[i].class_id] =
			oldest ? until_ns - oldest->submitted_ns : 0;
	}
}

static void queue_stop(struct world *world)
{
	struct queue *self = world->state;

	for (struct request *request = TAILQ_FIRST(&self->in_device), *next; request;
	     request = next) {
		next = TAILQ_NEXT(request, all);
		free(request);
	}
	for (size_t i = 0; i < self->lane_count; i++) {
		for (struct io *io = TAILQ_FIRST(&self->lanes[i].under_way), *next; io; io = next) {
			next = TAILQ_NEXT(io, age);
			free(io);
		}
	}
	free(self->agenda.events);
	free(self->senders);
	free(self->lanes);
	free(self);
}

const struct model queue_model = { queue_start, queue_advance, queue_stop };
