#include "sim/world.h"

#include "base/memory.h"

void world_init(struct world *world)
{
	const struct scenario *scenario = world->scenario;
	uint64_t first_seed = scenario->run.seed * (MAX_WORKLOADS + 1);

	world->stats = must_calloc(scenario->config->class_count, sizeof(*world->stats));
	world->oldest_ns = must_calloc(scenario->config->class_count, sizeof(*world->oldest_ns));
	world->commits = must_calloc(scenario->config->class_count, sizeof(*world->commits));
	world->oldest_commit_ns =
		must_calloc(scenario->config->class_count, sizeof(*world->oldest_commit_ns));
	world->alarm_ns = must_calloc(scenario->config->class_count, sizeof(*world->alarm_ns));
	world->workloads = must_calloc(scenario->workload_count, sizeof(*world->workloads));
	world->random = random_seeded(first_seed);

	/* Each is at the end of a burst, so that it starts with a gap. */
	for (size_t i = 0; i < scenario->workload_count; i++)
		world->workloads[i] = (struct workload){
			.settings = &scenario->workloads[i],
			.bursts = random_seeded(first_seed + 1 + i),
			.arrivals = random_seeded(~(first_seed + i)),
			.bursting = scenario->workloads[i].burst > 0,
		};
}

void world_free(struct world *world)
{
	free(world->stats);
	free(world->oldest_ns);
	free(world->commits);
	free(world->oldest_commit_ns);
	free(world->alarm_ns);
	free(world->workloads);
}

double workload_level(struct workload *workload, uint64_t now_ns)
{
	const struct workload_config *settings = workload->settings;

	while (settings->burst > 0 && workload->turns_at_ns <= now_ns) {
		workload->bursting = !workload->bursting;
		workload->turns_at_ns += (uint64_t)random_exponential(
			&workload->bursts, (double)(workload->bursting ? settings->burst_length_ns
								       : settings->burst_gap_ns));
	}
	return script_at(settings->clients.count ? &settings->clients : &settings->iops, now_ns,
			 0) *
	       (workload->bursting ? settings->burst : 1);
}

double cap_cost_ns(const struct world *world, size_t class_id, double bytes)
{
	const struct limits_value *limits = &world->limits[class_id];

	if (world->gate->passive)
		return 0;
	return NSEC_PER_SEC * fmax(ratio(1, (double)limits->max_iops),
				   ratio(bytes, (double)limits->max_bytes_per_second));
}
