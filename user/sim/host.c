/* The workloads' end of the simulated host: they send I/O, and their answers are measured. */
#include "sim/host.h"

#include "base/memory.h"

/* How often the scripts and bursts are looked at. */
#define TICK_NS (50 * NSEC_PER_MSEC)

/* For so long after an I/O, the daemon counts a cgroup as busy. */
#define BUSY_NS (2 * NSEC_PER_SEC)

/* Bounds the memory of a workload whose rate is more than it gets. */
#define MAX_BACKLOG_IOS 65536

static uint64_t next_offset(struct world *world, struct sender *sender)
{
	const struct workload_config *settings = sender->workload->settings;
	uint64_t places = DISK_BYTES / settings->size_bytes;

	if (!((struct host *)world->state)->disk)
		return 0;
	if (settings->pattern == PATTERN_RANDOM || !sender->offset_bytes)
		sender->offset_bytes = settings->size_bytes *
				       (uint64_t)(random_uniform(&world->random) * (double)places);
	sender->offset_bytes += settings->size_bytes;
	return sender->offset_bytes %= places * settings->size_bytes;
}

/* A client stays in its cgroup, and arrivals take turns. */
static void submit(struct world *world, struct sender *sender, struct cgroup *cgroup, bool is_first)
{
	const struct workload_config *settings = sender->workload->settings;
	struct host *host = world->state;
	struct io *io = STAILQ_FIRST(&host->spare_ios);

	if (io)
		STAILQ_REMOVE_HEAD(&host->spare_ios, line);
	else
		io = must_calloc(1, sizeof(*io));
	*io = (struct io){
		.sender = sender,
		.cgroup = cgroup ?: &sender->cgroups[sender->next_cgroup++ % settings->cgroups],
		.op = settings->operation == OPERATION_READ ? DISK_READ : DISK_WRITE,
		.bytes = (uint32_t)settings->size_bytes,
		.offset_bytes = next_offset(world, sender),
		.submitted_ns = world->now_ns,
	};
	io->cgroup->sent_ns = world->now_ns;
	TAILQ_INSERT_TAIL(&sender->lane->under_way, io, age);
	caps_submit(world, io, is_first);
}

static void on_arrival(struct world *world, void *subject)
{
	struct sender *sender = subject;

	if (sender->under_way == MAX_BACKLOG_IOS) {
		world->dropped_ios++;
		return;
	}
	sender->under_way++;
	submit(world, sender, NULL, false);
}

static void on_thought(struct world *world, void *subject)
{
	struct sender *sender = subject;

	if (sender->under_way > sender->wanted_clients)
		sender->under_way--;
	else
		submit(world, sender, NULL, false);
}

/* The cgroup is NULL for a client that is new. */
static void think(struct world *world, struct sender *sender, struct cgroup *cgroup)
{
	uint64_t think_ns = sender->workload->settings->think_ns;

	if (think_ns)
		plan(world, random_exponential(&world->random, (double)think_ns), on_thought,
		     sender);
	else if (sender->under_way > sender->wanted_clients)
		sender->under_way--;
	else
		submit(world, sender, cgroup, !cgroup);
}

static bool is_commit(const struct io *io)
{
	return io->sender->workload->settings->operation == OPERATION_COMMIT;
}

static void count_timed(struct stats_value *stats, uint64_t latency_ns)
{
	uint32_t bucket = histogram_bucket(latency_ns);

	stats->ios++;
	stats->latency_ns += latency_ns;
	stats->latency_histogram[bucket]++;
	stats->changed_rows |= UINT64_C(1) << bucket / HISTOGRAM_STEPS;
}

static void on_answer(struct world *world, void *subject)
{
	struct io *io = subject;
	struct host *host = world->state;
	struct sender *sender = io->sender;
	size_t id = sender->lane->class_id;
	struct stats_value *stats = &world->stats[id];
	uint64_t latency_ns = world->now_ns - io->submitted_ns;

	count_timed(stats, latency_ns);
	if (is_commit(io))
		count_timed(&world->commits[id], latency_ns);
	stats->bytes += io->bytes;
	stats->wait_ns += io->wait_ns;
	world->is_alarmed |= world->alarm_ns[id] && latency_ns > world->alarm_ns[id];
	TAILQ_REMOVE(&sender->lane->under_way, io, age);
	STAILQ_INSERT_HEAD(&host->spare_ios, io, line);
	if (sender->workload->settings->clients.count)
		think(world, sender, io->cgroup);
	else
		sender->under_way--;
}

void host_complete(struct world *world, struct io *io)
{
	const struct sender *sender = io->sender;
	uint64_t delay_ns =
		world->gate->passive ? 0 : world->limits[sender->lane->class_id].delay_ns;

	if (is_commit(io) && io->op == DISK_WRITE) {
		io->op = DISK_FLUSH;
		block_enter(world, io);
		return;
	}
	io->wait_ns += delay_ns;
	if (delay_ns)
		plan(world, (double)delay_ns, on_answer, io);
	else
		on_answer(world, io);
}

static void on_tick(struct world *world, void *subject)
{
	struct host *host = subject;

	storage_update(world);
	for (size_t i = 0; i < world->scenario->workload_count; i++) {
		struct sender *sender = &host->senders[i];
		double level = workload_level(sender->workload, world->now_ns), after_ns = 0;

		if (sender->workload->settings->clients.count) {
			sender->wanted_clients = (size_t)round(level);
			while (sender->under_way < sender->wanted_clients) {
				sender->under_way++;
				think(world, sender, NULL);
			}
			continue;
		}
		while (level > 0 &&
		       (after_ns += random_exponential(&sender->workload->arrivals,
						       NSEC_PER_SEC / level)) < TICK_NS)
			plan(world, after_ns, on_arrival, sender);
	}
	plan(world, TICK_NS, on_tick, host);
}

static struct lane *lane_of(struct host *host, size_t class_id)
{
	struct lane *lane = host->lanes;

	for (; lane < host->lanes + host->lane_count; lane++) {
		if (lane->class_id == class_id)
			return lane;
	}
	host->lane_count++;
	lane->class_id = class_id;
	TAILQ_INIT(&lane->under_way);
	STAILQ_INIT(&lane->capped);
	STAILQ_INIT(&lane->ready);
	return lane;
}

static void host_start(struct world *world)
{
	const struct scenario *scenario = world->scenario;
	struct host *host = world->state = must_calloc(1, sizeof(*host));
	size_t cgroups = 0;

	for (size_t i = 0; i < scenario->workload_count; i++)
		cgroups += scenario->workloads[i].cgroups;
	host->cgroups = must_calloc(cgroups, sizeof(*host->cgroups));
	host->senders = must_calloc(scenario->workload_count, sizeof(*host->senders));
	host->lanes = must_calloc(scenario->workload_count, sizeof(*host->lanes));
	STAILQ_INIT(&host->spare_ios);
	STAILQ_INIT(&host->spare_requests);
	STAILQ_INIT(&host->frozen_out);
	for (size_t i = 0; i < scenario->workload_count; i++) {
		struct lane *lane = lane_of(host, scenario->workloads[i].class_id);

		lane->commits |= scenario->workloads[i].operation == OPERATION_COMMIT;
		host->senders[i] = (struct sender){ .workload = &world->workloads[i],
						    .lane = lane,
						    .cgroups = host->cgroups + host->cgroup_count };
		for (size_t n = 0; n < scenario->workloads[i].cgroups; n++) {
			struct cgroup *cgroup = &host->cgroups[host->cgroup_count++];

			cgroup->lane = lane;
			lane->cgroup_count++;
			STAILQ_INIT(&cgroup->waiting);
		}
	}
	storage_start(world);
	plan(world, 0, on_tick, host);
}

static void note_oldest(struct world *world, const struct lane *lane)
{
	const struct io *oldest = TAILQ_FIRST(&lane->under_way);

	world->oldest_ns[lane->class_id] = oldest ? world->now_ns - oldest->submitted_ns : 0;
	if (!lane->commits)
		return;
	while (oldest && !is_commit(oldest))
		oldest = TAILQ_NEXT(oldest, age);
	world->oldest_commit_ns[lane->class_id] = oldest ? world->now_ns - oldest->submitted_ns : 0;
}

static void host_advance(struct world *world, uint64_t earliest_ns, uint64_t until_ns)
{
	struct host *host = world->state;
	struct event event;

	block_update(world);
	caps_update(world);
	while (agenda_take(&host->agenda, until_ns, &event)) {
		world->now_ns = event.at_ns;
		event.happen(world, event.subject);
		if (world->is_alarmed)
			until_ns = earliest_ns > world->now_ns ? earliest_ns : world->now_ns;
	}
	world->now_ns = until_ns;
	world->is_frozen = host->freezes;
	world->busy_cgroups = 0;
	for (size_t i = 0; i < host->cgroup_count; i++)
		world->busy_cgroups += until_ns - host->cgroups[i].sent_ns < BUSY_NS;
	for (size_t i = 0; i < host->lane_count; i++)
		note_oldest(world, &host->lanes[i]);
}

static void host_stop(struct world *world)
{
	struct host *host = world->state;

	if (host->disk)
		disk_free(host->disk);
	for (struct request *request = host->last_made, *next; request; request = next) {
		next = request->next_made;
		free(request);
	}
	for (struct io *io = STAILQ_FIRST(&host->spare_ios), *next; io; io = next) {
		next = STAILQ_NEXT(io, line);
		free(io);
	}
	for (size_t i = 0; i < host->lane_count; i++) {
		for (struct io *io = TAILQ_FIRST(&host->lanes[i].under_way), *next; io; io = next) {
			next = TAILQ_NEXT(io, age);
			free(io);
		}
	}
	free(host->agenda.events);
	free(host->senders);
	free(host->lanes);
	free(host->cgroups);
	free(host);
}

const struct model host_model = { host_start, host_advance, host_stop };
