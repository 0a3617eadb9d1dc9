/* The checks that span a scenario's keys and sections. */
#include <errno.h>
#include <math.h>

#include "base/log.h"
#include "base/memory.h"
#include "maps.h"
#include "sim/scenario.h"

/* Each bounds a run to some minutes. */
#define MAX_REQUESTS 1e9
#define MAX_CLASS_PERIODS 1e8

/* Simulated storage has no device, and its classes have no cgroups. */
static int complete_own(struct config *config, unsigned int *line)
{
	if (!config->resource_count && config_add_resource(config, "storage", 0))
		return -EINVAL;
	for (size_t i = 0; i < config->resource_count; i++) {
		if (!config->resources[i].device)
			config->resources[i].device = must_strdup(config->resources[i].name);
	}
	for (size_t id = CLASS_OTHER + 1; id < config->class_count; id++) {
		struct strings *cgroups = &config->classes[id].cgroups;

		if (!cgroups->count)
			*APPEND(cgroups->items, cgroups->count) =
				must_format("simulated class %zu", id);
	}
	return config_validate(config, line);
}

static int check_run(struct scenario *scenario)
{
	const struct run_config *run = &scenario->run;
	struct config *config = scenario->config;
	const struct resource_config *resource =
		run->resource ? config_find_resource(config, run->resource) : config->resources;
	size_t goals = 0;

	if (!resource)
		return fail(-EINVAL, "there is no [resource %.64s]", run->resource);
	if (!run->resource && config->resource_count > 1)
		return fail(
			-EINVAL,
			"there are several resources; name one with resource = in [simulation]");
	scenario->resource = &config->resources[resource - config->resources];
	if (run->duration_ns < resource->period_ns)
		return fail(-EINVAL, "the duration is shorter than one period");
	if (ratio((double)run->duration_ns, (double)resource->period_ns) *
		    (double)config->class_count >
	    MAX_CLASS_PERIODS)
		return fail(
			-E2BIG,
			"periods times classes is over the limit of 100 million; shorten the duration");

	for (size_t id = 0; id < config->class_count; id++)
		goals += class_applies(&config->classes[id], resource)
				 ? config->classes[id].goal_count
				 : 0;
	if (run->loop == LOOP_DAEMON && (run->opening > 0 || run->goal_ns.count))
		return fail(-EINVAL, "opening and goal need loop = controller");
	if (run->loop == LOOP_CONTROLLER &&
	    (run->opening == 0 || goals != 1 || resource->gate == GATE_DELAY))
		return fail(-EINVAL, "loop = controller needs an opening to start from, %s",
			    "exactly one goal among the classes, and a gate other than delay");
	return 0;
}

static bool starts_at_once(const struct script *script)
{
	return script->count && !script->cues[0].at_ns;
}

static int check_disk(struct storage_config *storage)
{
	if (storage->servers.count || storage->service_ns.count || storage->bytes_per_second > 0 ||
	    storage->a.count || storage->b.count || storage->noise > 0)
		return fail(-EINVAL, "servers, service, bandwidth, noise, a and b need %s",
			    "model = queue or linear");
	storage->disk.kind = (enum disk_kind)(storage->model - MODEL_DISK);
	return disk_check(&storage->disk);
}

static int check_storage(struct scenario *scenario)
{
	struct storage_config *storage = &scenario->storage;
	enum gate_kind gate = scenario->resource->gate;

	if (!storage->line)
		return fail(-EINVAL,
			    "there is no [storage]; add one with servers = 4 and service = 2ms");
	if (storage->model >= MODEL_DISK)
		return check_disk(storage);
	for (size_t key = 0; key < DISK_KEYS; key++) {
		if (storage->disk.is_set[key])
			return fail(-EINVAL, "%s needs model = ssd, hdd, cloud or array",
				    disk_key_name(key));
	}
	if (storage->model == MODEL_QUEUE) {
		if (storage->a.count || storage->b.count)
			return fail(-EINVAL, "a and b need model = linear");
		if (!starts_at_once(&storage->service_ns))
			return fail(
				-EINVAL,
				"[storage] has no service time to start with; add service = 2ms");
		return 0;
	}
	if (storage->servers.count || storage->service_ns.count || storage->bytes_per_second > 0)
		return fail(-EINVAL, "servers, service and bandwidth need model = queue");
	if (storage->slowdown.count)
		return fail(-EINVAL, "model = linear has no slowdown; change b instead");
	if (!starts_at_once(&storage->b))
		return fail(-EINVAL,
			    "[storage] has no b to start with; add the ms that each IO/s adds");
	if (gate_meter(gate) == METER_IN_FLIGHT || gate_meter(gate) == METER_DISK_RATE)
		return fail(-EINVAL,
			    "model = linear has no queue for the gate %s; use packets or cap",
			    gate_name(gate));
	return 0;
}

static int check_workload(const struct scenario *scenario, struct workload_config *workload)
{
	const char *name = workload->class ? workload->class : workload->name;
	const struct class_config *class = config_find_class(scenario->config, name);
	bool bursts = workload->burst > 0;

	if (!class || !class_applies(class, scenario->resource))
		return fail(-EINVAL,
			    "there is no [class %.64s] on this resource; add it, or class = other",
			    name);
	workload->class_id = (size_t)(class - scenario->config->classes);
	if (!workload->clients.count == !workload->iops.count)
		return fail(-EINVAL, "[workload %.64s] needs either clients or a rate",
			    workload->name);
	if (workload->think_ns && !workload->clients.count)
		return fail(-EINVAL, "[workload %.64s] has think, which needs clients",
			    workload->name);
	if (scenario->storage.model == MODEL_LINEAR && workload->clients.count)
		return fail(-EINVAL, "model = linear needs a rate for each workload, not clients");
	if (bursts != (workload->burst_length_ns > 0) || bursts != (workload->burst_gap_ns > 0))
		return fail(
			-EINVAL,
			"[workload %.64s] needs all of burst, burst_length and burst_gap, or none",
			workload->name);
	return 0;
}

/* Clients send no more than the storage serves, and a rate sends whatever happens. */
static double most_iops(const struct scenario *scenario)
{
	const struct storage_config *storage = &scenario->storage;
	double iops = 0, clients = 0,
	       slowdown = fmin(1, or_else(script_lowest(&storage->slowdown), 1));

	for (size_t i = 0; i < scenario->workload_count; i++) {
		const struct workload_config *workload = &scenario->workloads[i];

		iops += script_highest(&workload->iops) * fmax(1, workload->burst);
		clients += script_highest(&workload->clients) * fmax(1, workload->burst);
	}
	if (storage->model >= MODEL_DISK)
		return iops + (clients > 0 ? disk_most_iops(&storage->disk) / slowdown : 0);
	return iops + fmin(clients, fmax(1, script_highest(&storage->servers))) * NSEC_PER_SEC /
			      (slowdown * script_lowest(&storage->service_ns));
}

int scenario_validate(struct scenario *scenario, unsigned int *line)
{
	int err = scenario->config == &scenario->own ? complete_own(&scenario->own, line) : 0;

	if (err)
		return err;
	*line = scenario->run.line;
	if (check_run(scenario))
		return -EINVAL;
	*line = scenario->storage.line;
	err = check_storage(scenario);
	for (size_t i = 0; !err && i < scenario->workload_count; i++) {
		*line = scenario->workloads[i].line;
		err = check_workload(scenario, &scenario->workloads[i]);
	}
	if (err)
		return err;
	*line = 0;
	if (!scenario->workload_count)
		return fail(-EINVAL,
			    "there is no workload; add [workload NAME] with clients or a rate");
	if (scenario->storage.model != MODEL_LINEAR &&
	    most_iops(scenario) * seconds(scenario->run.duration_ns) > MAX_REQUESTS)
		return fail(-E2BIG,
			    "it could take more than the limit of 1,000 million requests; %s",
			    "shorten the duration");
	return 0;
}
