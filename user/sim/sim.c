#include "sim/sim.h"

#include <limits.h>
#include <string.h>

#include "base/memory.h"
#include "daemon/explain.h"
#include "daemon/trace.h"
#include "sim/score.h"
#include "sim/world.h"

/* The daemon's clock does not start at 0 either, and control takes 0 for never. */
#define EPOCH_NS (1000 * NSEC_PER_SEC)

/* An opening of which less is used says nothing about what it would do. */
#define MOSTLY_USED 0.75

struct simulation {
	const struct scenario *scenario;
	const struct gate *gate;
	struct world world;
	struct governor governor;
	struct allocator allocator;
	struct sample sample;
	uint64_t last_io_ns;

	/* By class id. */
	struct class_sample *classes;
	struct limits_value *limits;
	struct score *scores;
};

static const struct gate *gate_of(const struct scenario *scenario)
{
	static const struct gate *const gates[GATE_KINDS] = {
		[GATE_DEPTH] = &depth_gate, [GATE_PACE] = &pace_gate,
		[GATE_CAP] = &cap_gate,	    [GATE_PACKETS] = &packets_gate,
		[GATE_DELAY] = &delay_gate, [GATE_OBSERVE] = &observe_gate,
	};

	if (scenario->resource->gate != GATE_AUTO)
		return gates[scenario->resource->gate];
	return gates[scenario->storage.model == MODEL_LINEAR ? GATE_PACKETS : GATE_DEPTH];
}

static void measure(struct simulation *sim)
{
	struct sample *sample = &sim->sample;

	*sample = (struct sample){
		.now_ns = EPOCH_NS + sim->world.now_ns,
		.duration_ns = sim->scenario->resource->period_ns,
		.busiest_disk_share = 1,
		.classes = sim->classes,
	};
	for (size_t id = 0; id < sim->scenario->config->class_count; id++) {
		const struct stats_value *stats = &sim->world.stats[id];
		struct usage usage = {
			.requests = (double)stats->requests,
			.metered_ios = fmax((double)stats->ios, (double)stats->requests),
			.bytes = (double)stats->bytes,
			.device_ns = (double)stats->device_ns,
			.wait_ns = (double)stats->wait_ns,
			.latency_ns = (double)stats->latency_ns,
		};

		sim->classes[id].usage = usage;
		sim->classes[id].waited = (struct waited){
			.ios = (double)stats->ios,
			.latency_ns = usage.latency_ns,
			.requests = usage.requests,
			.device_ns = usage.device_ns,
			.histogram = stats->latency_histogram,
			.stalled_ns = stats->ios ? 0 : sim->world.oldest_ns[id],
		};
		usage_add(&sample->total, &usage);
		score_add(&sim->scores[id], &sim->scenario->config->classes[id], &sim->classes[id],
			  sample->duration_ns);
	}
	if (sample->total.metered_ios > 0)
		sim->last_io_ns = sample->now_ns;
}

/* The papers' loop: each period, the mean latency in the device goes straight to the controller. */
static void step_controller(struct simulation *sim)
{
	struct governor *governor = &sim->governor;
	struct guard *guard = governor->guards;
	struct goal *goal = &guard->watch.goal;
	double opening = governor->decision.opening;
	struct window window = {};
	struct reading reading;

	window_add(&window, &sim->sample);
	reading = window_read(&window, governor->gate.unit);
	governor_wait(governor, &sim->sample);
	goal->latency_ns = (uint64_t)script_at(&sim->scenario->run.goal_ns, sim->world.now_ns,
					       (double)goal->latency_ns);
	governor->leader = guard;
	governor->last_bound_ns = sim->sample.now_ns;
	guard->engaged = true;
	guard->signal_ns = reading.device_latency_ns;
	guard->aim.set_point_ns = (double)goal->latency_ns;
	if (reading.device_latency_ns > 0)
		governor->decision.opening = guard->controller->step(
			guard->controller_state,
			&(struct observation){
				.latency_ns = guard->signal_ns,
				.set_point_ns = guard->aim.set_point_ns,
				.opening = reading.used < MOSTLY_USED * opening ? reading.used
										: opening,
				.duration_ns = window.duration_ns,
				.settings = guard->settings,
			});
	governor->decision.opening = fmax(governor->decision.opening, 1);
}

static void write_rows(const struct simulation *sim, FILE *trace)
{
	const struct config *config = sim->scenario->config;
	struct trace_row facts = {
		.time_ns = sim->world.now_ns,
		.duration_ns = sim->sample.duration_ns,
		.governor = &sim->governor,
		.allocator = &sim->allocator,
		.gate = sim->gate->kind,
		.state = explain_state(&sim->governor, sim->last_io_ns, sim->sample.now_ns),
	};
	char row[PIPE_BUF];

	for (size_t id = 0; id < config->class_count; id++) {
		if (!class_applies(&config->classes[id], sim->scenario->resource))
			continue;
		facts.class_id = id;
		facts.all = facts.waited = &sim->world.stats[id];
		facts.limits = &sim->limits[id];
		trace_format(&facts, row, sizeof(row));
		fputs(row, trace);
	}
}

static void step(struct simulation *sim, const struct model *model)
{
	const struct scenario *scenario = sim->scenario;

	memset(sim->world.stats, 0, scenario->config->class_count * sizeof(*sim->world.stats));
	model->advance(&sim->world, sim->world.now_ns + scenario->resource->period_ns);
	measure(sim);
	allocator_observe(&sim->allocator, &sim->sample);
	if (scenario->run.loop == LOOP_CONTROLLER)
		step_controller(sim);
	else
		governor_step(&sim->governor, &sim->sample, allocator_floor_iops(&sim->allocator));
	allocate(&sim->allocator, &sim->governor.decision, sim->limits);
}

static void start(struct simulation *sim, const struct scenario *scenario)
{
	size_t count = scenario->config->class_count;

	*sim = (struct simulation){
		.scenario = scenario,
		.gate = gate_of(scenario),
		.classes = must_calloc(count, sizeof(*sim->classes)),
		.limits = must_calloc(count, sizeof(*sim->limits)),
		.scores = must_calloc(count, sizeof(*sim->scores)),
	};
	sim->world = (struct world){ .scenario = scenario,
				     .gate = &sim->gate->traits,
				     .limits = sim->limits };
	world_init(&sim->world);
	governor_init(&sim->governor, scenario->config, scenario->resource, &sim->gate->traits);
	allocator_init(&sim->allocator, scenario->config, scenario->resource);

	/* With no leader, every class is capped. */
	if (scenario->run.loop == LOOP_CONTROLLER)
		sim->governor.decision = (struct decision){
			.opening = scenario->run.opening,
			.unit = sim->gate->traits.unit,
			.disk_share = 1,
			.smooth = sim->gate->traits.smooth,
			.leader_class_id = count,
		};
	allocate(&sim->allocator, &sim->governor.decision, sim->limits);
}

static json_object *report(const struct simulation *sim)
{
	const struct scenario *scenario = sim->scenario;
	json_object *result = json_object_new_object(), *classes;
	size_t count = scenario->config->class_count;

	json_put_count(result, "version", SCORE_VERSION);
	json_put_text(result, "resource", scenario->resource->name);
	json_put_text(result, "gate", gate_name(sim->gate->kind));
	json_put_text(result, "controller", controller_name(scenario->resource->controller));
	json_put_text(result, "allocator", allocator_name(scenario->resource->allocator));
	json_put_count(result, "seed", scenario->run.seed);
	json_put_number(result, "duration_s", seconds(sim->world.now_ns));
	json_put_count(result, "dropped_ios", sim->world.dropped_ios);
	classes = json_put_array(result, "classes");
	for (size_t i = 1; i <= count; i++) {
		const struct class_config *class = &scenario->config->classes[i % count];

		score_finish(&sim->scores[i % count], class);
		if (class_applies(class, scenario->resource))
			score_put(json_push_object(classes), &sim->scores[i % count], class,
				  sim->world.now_ns);
	}
	return result;
}

json_object *simulate(const struct scenario *scenario, FILE *trace)
{
	const struct model *model =
		scenario->storage.model == MODEL_LINEAR ? &linear_model : &queue_model;
	struct simulation sim;
	json_object *result;

	start(&sim, scenario);
	model->start(&sim.world);
	if (trace)
		fputs(trace_header, trace);
	while (sim.world.now_ns + scenario->resource->period_ns <= scenario->run.duration_ns &&
	       !(trace && ferror(trace))) {
		step(&sim, model);
		if (trace)
			write_rows(&sim, trace);
	}
	result = report(&sim);

	model->stop(&sim.world);
	allocator_free(&sim.allocator);
	governor_free(&sim.governor);
	world_free(&sim.world);
	free(sim.classes);
	free(sim.limits);
	free(sim.scores);
	return result;
}
