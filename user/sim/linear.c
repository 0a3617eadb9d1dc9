/*
 * The plants that Triage identified: in each period, latency is y(k) = a y(k-1) + b u(k), where u
 * is the rate that the caps admit. What they do not admit is never sent, so nothing waits.
 */
#include "base/memory.h"
#include "sim/world.h"

/* Keeps a period's sums within 64 bits, however steep the plant. */
#define MAX_LATENCY_MS 1e5
#define MAX_PERIOD_IOS 1e8

struct linear {
	double latency_ms;
};

static void linear_start(struct world *world)
{
	world->state = must_calloc(1, sizeof(struct linear));
}

/* Leaves each class's I/Os and bytes in its stats, and returns the total rate. */
static double admit(struct world *world, double duration_s)
{
	const struct scenario *scenario = world->scenario;
	double wanted_iops[MAX_WORKLOADS], total_iops = 0;

	for (size_t i = 0; i < scenario->workload_count; i++)
		wanted_iops[i] = workload_level(&world->workloads[i], world->now_ns);
	for (size_t i = 0; i < scenario->workload_count; i++) {
		const struct workload_config *workload = &scenario->workloads[i];
		double of_cap = 0, iops;
		__u64 ios;

		for (size_t j = 0; j < scenario->workload_count; j++) {
			if (scenario->workloads[j].class_id == workload->class_id)
				of_cap += wanted_iops[j] / NSEC_PER_SEC *
					  cap_cost_ns(world, workload->class_id,
						      (double)scenario->workloads[j].size_bytes);
		}
		iops = wanted_iops[i] / fmax(1, of_cap);
		ios = (__u64)round(
			fmin(iops * duration_s, MAX_PERIOD_IOS / (double)scenario->workload_count));
		world->stats[workload->class_id].ios += ios;
		world->stats[workload->class_id].bytes += ios * workload->size_bytes;
		if (workload->operation == OPERATION_COMMIT)
			world->commits[workload->class_id].ios += ios;
		total_iops += iops;
	}
	return total_iops;
}

static void time_all(struct stats_value *stats, __u64 latency_ns)
{
	stats->latency_ns = stats->ios * latency_ns;
	stats->changed_rows = UINT64_C(1) << histogram_bucket(latency_ns) / HISTOGRAM_STEPS;
	stats->latency_histogram[histogram_bucket(latency_ns)] = (__u32)stats->ios;
}

static void linear_advance(struct world *world, uint64_t earliest_ns, uint64_t until_ns)
{
	const struct storage_config *storage = &world->scenario->storage;
	double iops = admit(world, seconds(until_ns - world->now_ns));
	struct linear *self = world->state;
	__u64 latency_ns;

	(void)earliest_ns;
	self->latency_ms = script_at(&storage->a, world->now_ns, 0) * self->latency_ms +
			   script_at(&storage->b, world->now_ns, 0) * iops;
	latency_ns =
		(__u64)ceil(NSEC_PER_MSEC *
			    fmin(self->latency_ms * random_factor(&world->random, storage->noise),
				 MAX_LATENCY_MS));
	for (size_t id = 0; id < world->scenario->config->class_count; id++) {
		struct stats_value *stats = &world->stats[id];

		time_all(stats, latency_ns);
		time_all(&world->commits[id], latency_ns);
		stats->requests = stats->ios;
		stats->device_ns = stats->latency_ns;
	}
	world->now_ns = until_ns;
}

static void linear_stop(struct world *world)
{
	free(world->state);
}

const struct model linear_model = { linear_start, linear_advance, linear_stop };
