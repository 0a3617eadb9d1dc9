/* The simulated host's storage: a model of a disk, or servers behind one first-come queue. */
#include "sim/host.h"

static void serve(struct world *world);

static void on_done(struct world *world, void *subject)
{
	block_complete(world, subject);
}

static void on_served(struct world *world, void *subject)
{
	struct host *host = world->state;

	host->busy_servers--;
	serve(world);
	block_complete(world, subject);
}

static void serve(struct world *world)
{
	const struct storage_config *storage = &world->scenario->storage;
	struct host *host = world->state;

	while (!STAILQ_EMPTY(&host->unserved) &&
	       (double)host->busy_servers < script_at(&storage->servers, world->now_ns, 1)) {
		struct request *request = STAILQ_FIRST(&host->unserved);
		double service_ns = script_at(&storage->service_ns, world->now_ns, 0) +
				    ratio((double)request->disk.bytes * NSEC_PER_SEC,
					  storage->bytes_per_second);

		STAILQ_REMOVE_HEAD(&host->unserved, line);
		host->busy_servers++;
		plan(world,
		     service_ns * script_at(&storage->slowdown, world->now_ns, 1) *
			     random_factor(&world->random, storage->noise),
		     on_served, request);
	}
}

static void schedule(void *context, struct disk_request *request, uint64_t due_ns)
{
	plan_at(context, due_ns, on_done, request);
}

static void on_disk_due(struct world *world, void *subject);

static void advance_disk(struct world *world, struct host *host)
{
	uint64_t due_ns = disk_advance(host->disk, world->now_ns);

	if (due_ns != DISK_NEVER && due_ns != host->disk_due_ns)
		plan_at(world, due_ns, on_disk_due, host);
	host->disk_due_ns = due_ns;
}

static void on_disk_due(struct world *world, void *subject)
{
	struct host *host = subject;

	if (host->disk_due_ns == world->now_ns)
		advance_disk(world, host);
}

void storage_submit(struct world *world, struct request *request)
{
	struct host *host = world->state;

	if (request->disk.op == DISK_FLUSH &&
	    (!host->disk || !disk_has_cache(world->scenario->storage.disk.kind))) {
		plan(world, 0, on_done, request);
	} else if (host->disk) {
		disk_submit(host->disk, &request->disk, world->now_ns);
		advance_disk(world, host);
	} else {
		STAILQ_INSERT_TAIL(&host->unserved, request, line);
		serve(world);
	}
}

void storage_update(struct world *world)
{
	struct host *host = world->state;

	if (host->disk)
		disk_slow_down(host->disk,
			       script_at(&world->scenario->storage.slowdown, world->now_ns, 1));
	else
		serve(world);
}

void storage_start(struct world *world)
{
	const struct scenario *scenario = world->scenario;
	struct host *host = world->state;

	STAILQ_INIT(&host->unserved);
	if (scenario->storage.model >= MODEL_DISK)
		host->disk = disk_new(&scenario->storage.disk, scenario->run.seed, schedule, world);
}
