#include "cluster/aggregate.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "gate/gate.h"

/* An opening goes out in a report and comes back in a digest, and then so does its effect. */
#define ROUND_TRIP_NS (3 * ROUND_NS)

/* The first sample stands for this long, so that the allocator's averages start from it. */
#define PRIMING_NS (3 * NSEC_PER_SEC)

/* A stranger keeps its id through a pause of this length. */
#define STRANGER_LIFE_NS (3 * NSEC_PER_SEC)

/* A load that has grown by this part, beyond chance, is still on its way up. */
#define RISING 0.2

struct aggregate *aggregate_new(const struct config *config, const struct resource_config *settings)
{
	struct aggregate *aggregate = must_calloc(1, sizeof(*aggregate));
	size_t count = config->class_count + MAX_SHARED_CLASSES;

	aggregate->local = config;
	aggregate->local_count = config->class_count;
	aggregate->local_settings = settings;

	/* Hosts would learn apart, and their shares would no longer add up. */
	aggregate->settings = *settings;
	aggregate->settings.allocator = ALLOCATOR_BANDS;
	aggregate->config = (struct config){
		.classes = must_calloc(count, sizeof(*config->classes)),
		.class_count = count,
		.bands = config->bands,
		.band_count = config->band_count,
	};
	for (size_t id = 0; id < count; id++)
		aggregate->config.classes[id] = (struct class_config){ "", .origin = ORIGIN_SPARE };
	aggregate->class_loads = must_calloc(count, sizeof(const struct class_load *));
	aggregate->classes = must_calloc(count, sizeof(*aggregate->classes));
	aggregate->limits = must_calloc(count, sizeof(*aggregate->limits));
	return aggregate;
}

void aggregate_free(struct aggregate *aggregate)
{
	if (!aggregate)
		return;
	if (aggregate->allocator.config)
		allocator_free(&aggregate->allocator);
	free(aggregate->config.classes);
	free(aggregate->class_loads);
	free(aggregate->classes);
	free(aggregate->limits);
	free(aggregate);
}

/* `limit` changes classes at any time. What it sets stays this host's own affair. */
static void copy_local_classes(struct aggregate *aggregate)
{
	for (size_t id = 0; id < aggregate->local_count; id++) {
		const struct class_config *local = &aggregate->local->classes[id];
		struct class_config *class = &aggregate->config.classes[id];

		*class = *local;
		class->override_rate = (struct rate){};
		class->override_delay_ns = 0;
		if (!class_applies(local, aggregate->local_settings))
			class->origin = ORIGIN_SPARE;
	}
}

/* Gives the number of classes for one that is not among them. */
static size_t id_of(const struct aggregate *aggregate, const char *name)
{
	const struct class_config *classes = aggregate->config.classes;
	size_t id = 0;

	while (id < aggregate->config.class_count &&
	       (classes[id].origin == ORIGIN_SPARE || strcmp(classes[id].name, name) != 0))
		id++;
	return id;
}

static size_t admit_stranger(struct aggregate *aggregate,
			     const char name[static MAX_NAME_BYTES + 1])
{
	size_t oldest = 0;

	for (size_t i = 1; i < MAX_SHARED_CLASSES; i++) {
		if (aggregate->strangers[i].seen_ns < aggregate->strangers[oldest].seen_ns)
			oldest = i;
	}
	memcpy(aggregate->strangers[oldest].name, name, MAX_NAME_BYTES + 1);
	return aggregate->local_count + oldest;
}

static void place_class_loads(struct aggregate *aggregate, uint64_t now_ns)
{
	size_t local_count = aggregate->local_count;

	memset(aggregate->class_loads, 0,
	       aggregate->config.class_count * sizeof(const struct class_load *));
	for (size_t i = 0; i < MAX_SHARED_CLASSES; i++) {
		if (aggregate->strangers[i].seen_ns + STRANGER_LIFE_NS < now_ns)
			aggregate->config.classes[local_count + i].origin = ORIGIN_SPARE;
	}
	for (size_t i = 0; i < aggregate->digest.class_loads.count; i++) {
		const struct class_load *class_load = &aggregate->digest.class_loads.items[i];
		size_t id = id_of(aggregate, class_load->class);

		if (id == aggregate->config.class_count)
			id = admit_stranger(aggregate, class_load->class);
		aggregate->class_loads[id] = class_load;
		if (id < local_count) {
			if (class_load->terms.has_goal && !aggregate->config.classes[id].goal_count)
				aggregate->config.classes[id].goal_count = 1;
			continue;
		}
		aggregate->strangers[id - local_count].seen_ns = now_ns;
		aggregate->config.classes[id] = (struct class_config){
			.name = aggregate->strangers[id - local_count].name,
			.goal_count = class_load->terms.has_goal,
			.min = class_load->terms.min,
			.max = class_load->terms.max,
			.weight = class_load->terms.weight,
		};
	}
}

/* A class that has just woken on this host is in no digest yet. */
static void make_sample(struct aggregate *aggregate, const struct sample *own, uint64_t duration_ns)
{
	struct sample *sample = &aggregate->sample;

	*sample = (struct sample){ .now_ns = own->now_ns,
				   .duration_ns = duration_ns,
				   .busiest_disk_share = 1,
				   .classes = aggregate->classes };
	for (size_t id = 0; id < aggregate->config.class_count; id++) {
		const struct class_load *class_load = aggregate->class_loads[id];
		struct class_sample *class = &aggregate->classes[id];
		bool is_local = id < aggregate->local_count &&
				aggregate->config.classes[id].origin != ORIGIN_SPARE;

		*class = is_local ? own->classes[id] : (struct class_sample){};
		class->usage =
			class_load ? usage_scaled(&class_load->per_second, seconds(duration_ns))
				   : usage_scaled(&class->usage,
						  (double)duration_ns / (double)own->duration_ns);
		if (class_load || !aggregate->digest.class_loads.is_folded)
			usage_add(&sample->total, &class->usage);
	}
}

void aggregate_observe(struct aggregate *aggregate, const struct digest *digest,
		       const struct sample *own)
{
	double before_ios =
		class_loads_total(&aggregate->digest.class_loads).metered_ios * seconds(ROUND_NS);
	double ios = class_loads_total(&digest->class_loads).metered_ios * seconds(ROUND_NS);
	bool is_repeat = digest->author.sent_ms == aggregate->digest.author.sent_ms;
	bool was_partial = aggregate->sample.is_partial;

	aggregate->digest = *digest;
	copy_local_classes(aggregate);
	place_class_loads(aggregate, own->now_ns);
	if (!aggregate->allocator.config) {
		allocator_init(&aggregate->allocator, &aggregate->config, &aggregate->settings);
		make_sample(aggregate, own, PRIMING_NS);
		allocator_observe(&aggregate->allocator, &aggregate->sample);
	}
	make_sample(aggregate, own, own->duration_ns);
	allocator_observe(&aggregate->allocator, &aggregate->sample);

	/* The first step takes the load for the storage's capacity, so it must see all of it. */
	aggregate->sample.is_partial =
		digest->opening.iops == 0 &&
		(is_repeat ? was_partial : ios - before_ios > RISING * ios + 2 * sqrt(ios));
}

struct gate_traits aggregate_traits(const struct digest *digest)
{
	struct gate_traits traits = { .rate = packets_gate.traits.rate };

	if (gate_target(digest->gate) == TARGET_DISKS &&
	    gate_meter(digest->gate) != METER_IN_FLIGHT)
		traits.rate = gate_of(digest->gate)->traits.rate;
	traits.rate.unit = OPENING_IOPS;
	traits.rate.settle_ns += ROUND_TRIP_NS;
	traits.rate.reaches_root = true;
	traits.keeps_size = !digest->cuts_requests;
	return traits;
}

void aggregate_allocate(struct aggregate *aggregate, const struct common_opening *opening)
{
	size_t leader = id_of(aggregate, opening->class);
	bool has_leader = opening->iops > 0 && leader < aggregate->config.class_count;
	struct decision decision = {
		.opening = opening->iops,
		.unit = OPENING_IOPS,
		.disk_share = 1,
		.smooth = aggregate_traits(&aggregate->digest).rate.smooth,
		.leader_iops = has_leader ? opening->leader_iops : 0,
		.leader_class_id = has_leader ? leader : SIZE_MAX,
	};

	allocate(&aggregate->allocator, &decision, aggregate->limits);
}

/*
 * The hosts on which the class wants more split what it leaves on the others. This host counts as
 * one of them, so that it can grow, and it never gets less than an even part.
 */
double aggregate_part(const struct aggregate *aggregate, size_t class_id, struct rate limit,
		      const struct class_load *own)
{
	const struct class_load *all = aggregate->class_loads[class_id];
	double busy, hungry, modest;

	if (!all)
		return limit.per_second;
	busy = fmax(1, all->busy_hosts + 1 - own->busy_hosts);
	hungry = clamp(all->hungry_hosts + 1 - own->hungry_hosts, 1, busy);
	modest = fmax(0, all->modest_use[limit.unit] - own->modest_use[limit.unit]);
	return fmax((limit.per_second - modest) / hungry, limit.per_second / busy);
}
