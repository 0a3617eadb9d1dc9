/* The sections that a scenario adds to those of a configuration. */
#include "sim/scenario.h"

#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/ini.h"
#include "config/keys.h"
#include "controller/controller.h"

#define DEFAULT_DURATION_NS (60 * NSEC_PER_SEC)
#define DEFAULT_SIZE_BYTES 4096
#define MAX_SIZE_BYTES ((size_t)64 << 20)
#define MAX_SERVERS 4096
#define MAX_CLIENTS_EACH 4096
#define MAX_BURST 100
#define MAX_NOISE 3
#define MAX_SLOWDOWN 100
#define MAX_CGROUPS_EACH 256
#define MAX_SLOPE_MS 1000
#define MAX_LATENCY_NS (60 * NSEC_PER_SEC)
#define SHORTEST_BURST_NS (100 * NSEC_PER_MSEC)

/* In each section, the keys that are scripts come first. */
enum {
	RUN_GOAL,
	RUN_DURATION,
	RUN_SEED,
	RUN_LOOP,
	RUN_OPENING,
	RUN_RESOURCE
};
enum {
	STORAGE_SERVERS,
	STORAGE_SERVICE,
	STORAGE_A,
	STORAGE_B,
	STORAGE_SLOWDOWN,
	STORAGE_MODEL,
	STORAGE_NOISE,
	STORAGE_BANDWIDTH,
	STORAGE_BUS,
	STORAGE_DISK /* the first of the disks' keys */
};
enum {
	LOAD_CLIENTS,
	LOAD_RATE,
	LOAD_CLASS,
	LOAD_THINK,
	LOAD_SIZE,
	LOAD_BURST,
	LOAD_BURST_LENGTH,
	LOAD_BURST_GAP,
	LOAD_OPERATION,
	LOAD_PATTERN,
	LOAD_CGROUPS
};

static const char *run_key_name(size_t key)
{
	return (const char *[]){
		"goal", "duration", "seed", "loop", "opening", "resource", NULL
	}[key];
}

static const char *storage_key_name(size_t key)
{
	if (key >= STORAGE_DISK)
		return disk_key_name(key - STORAGE_DISK);
	return (const char *[]){ "servers", "service", "a",	    "b",  "slowdown",
				 "model",   "noise",   "bandwidth", "bus" }[key];
}

static const char *workload_key_name(size_t key)
{
	return (const char *[]){ "clients",   "rate",	 "class",	 "think",
				 "size",      "burst",	 "burst_length", "burst_gap",
				 "operation", "pattern", "cgroups",	 NULL }[key];
}

static const char *loop_name(size_t kind)
{
	return (const char *[]){ "daemon", "controller", NULL }[kind];
}

static const char *model_name(size_t kind)
{
	if (kind >= MODEL_DISK)
		return disk_kind_name(kind - MODEL_DISK);
	return kind == MODEL_QUEUE ? "queue" : "linear";
}

static const char *bus_name(size_t kind)
{
	return (const char *[]){ "scsi", "mq", NULL }[kind];
}

static const char *operation_name(size_t kind)
{
	return (const char *[]){ "read", "write", "commit", NULL }[kind];
}

static const char *pattern_name(size_t kind)
{
	return (const char *[]){ "random", "sequential", NULL }[kind];
}

static int parse_between(const char *text, double low, double high, double *value)
{
	int err = parse_number(text, value);

	if (!err && (*value < low || *value > high))
		return fail(-ERANGE, "\"%s\" is outside the range of %s to %s", text,
			    spell_number(low).text, spell_number(high).text);
	return err;
}

static int parse_latency(const char *text, double *latency_ns)
{
	uint64_t time_ns = 0;
	int err = parse_time_within(text, NSEC_PER_USEC, MAX_LATENCY_NS, &time_ns);

	*latency_ns = (double)time_ns;
	return err;
}

static int parse_whole(const char *text, size_t low, size_t high, double *value)
{
	size_t count = 0;
	int err = parse_count(text, low, high, &count);

	*value = (double)count;
	return err;
}

static int parse_servers(const char *text, double *servers)
{
	return parse_whole(text, 1, MAX_SERVERS, servers);
}

static int parse_clients(const char *text, double *clients)
{
	return parse_whole(text, 0, MAX_CLIENTS_EACH, clients);
}

/* From 1 on, latency would grow without bound. */
static int parse_a(const char *text, double *a)
{
	return parse_between(text, 0, 0.99, a);
}

static int parse_b(const char *text, double *b)
{
	return parse_between(text, 1e-9, MAX_SLOPE_MS, b);
}

static int parse_slowdown(const char *text, double *factor)
{
	return parse_between(text, 1.0 / MAX_SLOWDOWN, MAX_SLOWDOWN, factor);
}

static int parse_rate_in(const char *text, enum rate_unit unit, double *per_second)
{
	struct rate rate = {};
	int err = parse_rate(text, &rate);

	if (!err && rate.unit != unit)
		return fail(-EINVAL, "\"%s\" is not in %s", text,
			    unit == RATE_IOPS ? "iops" : "bytes");
	*per_second = rate.per_second;
	return err;
}

static int parse_iops(const char *text, double *iops)
{
	const char *unit = text + (*text == '0' ? 1 + strspn(text + 1, " \t") : 0);

	/* No limit can be 0, but a workload can pause. */
	*iops = 0;
	if (unit > text &&
	    (!*unit || strcasecmp(unit, "iops") == 0 || strcasecmp(unit, "IO/s") == 0))
		return 0;
	return parse_rate_in(text, RATE_IOPS, iops);
}

static int set_run(void *section, size_t key, const char *value)
{
	struct run_config *run = section;

	switch (key) {
	case RUN_GOAL:
		return script_add(&run->goal_ns, value, parse_latency);
	case RUN_DURATION:
		return parse_time_within(value, NSEC_PER_SEC, MAX_TIME_NS, &run->duration_ns);
	case RUN_SEED:
		return parse_count(value, 0, MAX_SEED, &run->seed);
	case RUN_LOOP:
		return CHOOSE(run->loop, value, loop_name, "loop");
	case RUN_OPENING:
		return parse_between(value, 1, MAX_OPENING, &run->opening);
	default:
		run->resource = must_strdup(value);
		return 0;
	}
}

static int set_storage(void *section, size_t key, const char *value)
{
	struct storage_config *storage = section;

	switch (key) {
	case STORAGE_SERVERS:
		return script_add(&storage->servers, value, parse_servers);
	case STORAGE_SERVICE:
		return script_add(&storage->service_ns, value, parse_latency);
	case STORAGE_A:
		return script_add(&storage->a, value, parse_a);
	case STORAGE_B:
		return script_add(&storage->b, value, parse_b);
	case STORAGE_MODEL:
		return CHOOSE(storage->model, value, model_name, "model");
	case STORAGE_NOISE:
		return parse_percentage(value, 0, MAX_NOISE, &storage->noise);
	case STORAGE_BANDWIDTH:
		return parse_rate_in(value, RATE_BYTES, &storage->bytes_per_second);
	case STORAGE_SLOWDOWN:
		return script_add(&storage->slowdown, value, parse_slowdown);
	case STORAGE_BUS:
		return CHOOSE(storage->bus, value, bus_name, "bus");
	default:
		return disk_set(&storage->disk, key - STORAGE_DISK, value);
	}
}

static int set_workload(void *section, size_t key, const char *value)
{
	struct workload_config *workload = section;

	switch (key) {
	case LOAD_CLIENTS:
		return script_add(&workload->clients, value, parse_clients);
	case LOAD_RATE:
		return script_add(&workload->iops, value, parse_iops);
	case LOAD_CLASS:
		workload->class = must_strdup(value);
		return 0;
	case LOAD_THINK:
		return parse_time(value, &workload->think_ns);
	case LOAD_SIZE:
		return parse_size(value, 512, MAX_SIZE_BYTES, &workload->size_bytes);
	case LOAD_OPERATION:
		return CHOOSE(workload->operation, value, operation_name, "operation");
	case LOAD_PATTERN:
		return CHOOSE(workload->pattern, value, pattern_name, "pattern");
	case LOAD_CGROUPS:
		return parse_count(value, 1, MAX_CGROUPS_EACH, &workload->cgroups);
	case LOAD_BURST:
		return parse_between(value, 1, MAX_BURST, &workload->burst);
	case LOAD_BURST_LENGTH:
		return parse_time_within(value, SHORTEST_BURST_NS, MAX_TIME_NS,
					 &workload->burst_length_ns);
	default:
		return parse_time_within(value, SHORTEST_BURST_NS, MAX_TIME_NS,
					 &workload->burst_gap_ns);
	}
}

static int open_run(void *target, const char *name, unsigned int line, void **section)
{
	struct scenario *scenario = target;

	(void)name;
	*section = &scenario->run;
	return ini_open_once(&scenario->run.line, line);
}

static int open_storage(void *target, const char *name, unsigned int line, void **section)
{
	struct scenario *scenario = target;

	(void)name;
	*section = &scenario->storage;
	return ini_open_once(&scenario->storage.line, line);
}

static int open_workload(void *target, const char *name, unsigned int line, void **section)
{
	struct scenario *scenario = target;
	struct workload_config *workload;

	for (size_t i = 0; i < scenario->workload_count; i++) {
		if (strcmp(scenario->workloads[i].name, name) == 0)
			return ini_open_once(&scenario->workloads[i].line, line);
	}
	if (scenario->workload_count == MAX_WORKLOADS)
		return fail(-E2BIG, "more than the limit of %d workloads", MAX_WORKLOADS);
	*section = workload = APPEND(scenario->workloads, scenario->workload_count);
	*workload = (struct workload_config){ .name = must_strdup(name),
					      .line = line,
					      .size_bytes = DEFAULT_SIZE_BYTES,
					      .cgroups = 1 };
	return 0;
}

static const struct section_kind *section_kind(size_t index)
{
	static const struct section_kind kinds[] = {
		{ "simulation", NULL, run_key_name, RUN_GOAL + 1, open_run, set_run },
		{ "storage", NULL, storage_key_name, STORAGE_SLOWDOWN + 1, open_storage,
		  set_storage },
		{ "workload", "NAME", workload_key_name, LOAD_RATE + 1, open_workload,
		  set_workload },
	};

	return index < ARRAY_SIZE(kinds) ? &kinds[index]
					 : config_section_kind(index - ARRAY_SIZE(kinds));
}

static const char *section_name(size_t index)
{
	return section_kind(index) ? section_kind(index)->name : NULL;
}

static int validate(void *scenario, unsigned int *line)
{
	return scenario_validate(scenario, line);
}

int scenario_load(const char *path, struct config *config, struct scenario *scenario)
{
	*scenario = (struct scenario){
		.config = config ? config : &scenario->own,
		.run = { .duration_ns = DEFAULT_DURATION_NS, .seed = 1 },
	};
	config_init(&scenario->own);
	return ini_read(path,
			&(struct ini_format){ section_name, section_kind, validate, scenario });
}

void scenario_free(struct scenario *scenario)
{
	for (size_t i = 0; i < scenario->workload_count; i++) {
		free(scenario->workloads[i].name);
		free(scenario->workloads[i].class);
		free(scenario->workloads[i].clients.cues);
		free(scenario->workloads[i].iops.cues);
	}
	free(scenario->workloads);
	free(scenario->storage.servers.cues);
	free(scenario->storage.service_ns.cues);
	free(scenario->storage.slowdown.cues);
	free(scenario->storage.a.cues);
	free(scenario->storage.b.cues);
	free(scenario->run.goal_ns.cues);
	free(scenario->run.resource);
	config_free(&scenario->own);
}
