#include "cluster/joint.h"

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

struct joint *joint_new(const struct config *config, const struct resource_config *settings)
{
	struct joint *joint = must_calloc(1, sizeof(*joint));
	size_t count = config->class_count + MAX_SHARED_CLASSES;

	joint->local = config;
	joint->local_count = config->class_count;
	joint->local_settings = settings;

	/* Hosts would learn apart, and their shares would no longer add up. */
	joint->settings = *settings;
	joint->settings.allocator = ALLOCATOR_BANDS;
	joint->config = (struct config){
		.classes = must_calloc(count, sizeof(*config->classes)),
		.class_count = count,
		.bands = config->bands,
		.band_count = config->band_count,
	};
	for (size_t id = 0; id < count; id++)
		joint->config.classes[id] = (struct class_config){ "", .origin = ORIGIN_SPARE };
	joint->demands = must_calloc(count, sizeof(const struct demand *));
	joint->classes = must_calloc(count, sizeof(*joint->classes));
	joint->limits = must_calloc(count, sizeof(*joint->limits));
	return joint;
}

void joint_free(struct joint *joint)
{
	if (!joint)
		return;
	if (joint->allocator.config)
		allocator_free(&joint->allocator);
	free(joint->config.classes);
	free(joint->demands);
	free(joint->classes);
	free(joint->limits);
	free(joint);
}

/* `limit` changes classes at any time. What it sets stays this host's own affair. */
static void copy_local_classes(struct joint *joint)
{
	for (size_t id = 0; id < joint->local_count; id++) {
		const struct class_config *local = &joint->local->classes[id];
		struct class_config *class = &joint->config.classes[id];

		*class = *local;
		class->manual_rate = (struct rate){};
		class->manual_delay_ns = 0;
		if (!class_applies(local, joint->local_settings))
			class->origin = ORIGIN_SPARE;
	}
}

/* Gives the number of classes for one that is not among them. */
static size_t id_of(const struct joint *joint, const char *name)
{
	const struct class_config *classes = joint->config.classes;
	size_t id = 0;

	while (id < joint->config.class_count &&
	       (classes[id].origin == ORIGIN_SPARE || strcmp(classes[id].name, name) != 0))
		id++;
	return id;
}

static size_t admit_stranger(struct joint *joint, const char name[static MAX_NAME_BYTES + 1])
{
	size_t oldest = 0;

	for (size_t i = 1; i < MAX_SHARED_CLASSES; i++) {
		if (joint->strangers[i].seen_ns < joint->strangers[oldest].seen_ns)
			oldest = i;
	}
	memcpy(joint->strangers[oldest].name, name, MAX_NAME_BYTES + 1);
	return joint->local_count + oldest;
}

static void place_demands(struct joint *joint, uint64_t now_ns)
{
	size_t local_count = joint->local_count;

	memset(joint->demands, 0, joint->config.class_count * sizeof(const struct demand *));
	for (size_t i = 0; i < MAX_SHARED_CLASSES; i++) {
		if (joint->strangers[i].seen_ns + STRANGER_LIFE_NS < now_ns)
			joint->config.classes[local_count + i].origin = ORIGIN_SPARE;
	}
	for (size_t i = 0; i < joint->digest.demands.count; i++) {
		const struct demand *demand = &joint->digest.demands.items[i];
		size_t id = id_of(joint, demand->class);

		if (id == joint->config.class_count)
			id = admit_stranger(joint, demand->class);
		joint->demands[id] = demand;
		if (id < local_count) {
			if (demand->terms.has_goal && !joint->config.classes[id].goal_count)
				joint->config.classes[id].goal_count = 1;
			continue;
		}
		joint->strangers[id - local_count].seen_ns = now_ns;
		joint->config.classes[id] = (struct class_config){
			.name = joint->strangers[id - local_count].name,
			.goal_count = demand->terms.has_goal,
			.min = demand->terms.min,
			.max = demand->terms.max,
			.weight = demand->terms.weight,
		};
	}
}

/* A class that has just woken on this host is in no digest yet. */
static void make_sample(struct joint *joint, const struct sample *own, uint64_t duration_ns)
{
	struct sample *sample = &joint->sample;

	*sample = (struct sample){ .now_ns = own->now_ns,
				   .duration_ns = duration_ns,
				   .busiest_disk_share = 1,
				   .classes = joint->classes };
	for (size_t id = 0; id < joint->config.class_count; id++) {
		const struct demand *demand = joint->demands[id];
		struct class_sample *class = &joint->classes[id];
		bool is_local =
			id < joint->local_count && joint->config.classes[id].origin != ORIGIN_SPARE;

		*class = is_local ? own->classes[id] : (struct class_sample){};
		class->usage =
			demand ? usage_scaled(&demand->per_second, seconds(duration_ns))
			       : usage_scaled(&class->usage,
					      (double)duration_ns / (double)own->duration_ns);
		if (demand || !joint->digest.demands.is_folded)
			usage_add(&sample->total, &class->usage);
	}
}

void joint_observe(struct joint *joint, const struct digest *digest, const struct sample *own)
{
	double before_ios = demands_total(&joint->digest.demands).metered_ios * seconds(ROUND_NS);
	double ios = demands_total(&digest->demands).metered_ios * seconds(ROUND_NS);
	bool is_repeat = digest->author.sent_ms == joint->digest.author.sent_ms;
	bool was_partial = joint->sample.is_partial;

	joint->digest = *digest;
	copy_local_classes(joint);
	place_demands(joint, own->now_ns);
	if (!joint->allocator.config) {
		allocator_init(&joint->allocator, &joint->config, &joint->settings);
		make_sample(joint, own, PRIMING_NS);
		allocator_observe(&joint->allocator, &joint->sample);
	}
	make_sample(joint, own, own->duration_ns);
	allocator_observe(&joint->allocator, &joint->sample);

	/* The first step takes the load for the storage's capacity, so it must see all of it. */
	joint->sample.is_partial =
		digest->opening.iops == 0 &&
		(is_repeat ? was_partial : ios - before_ios > RISING * ios + 2 * sqrt(ios));
}

struct gate_traits joint_traits(const struct digest *digest)
{
	struct gate_traits traits = { .rate = packets_gate.traits.rate };

	if (digest->gate == GATE_CAP || digest->gate == GATE_PACE)
		traits.rate = (digest->gate == GATE_CAP ? cap_gate : pace_gate).traits.rate;
	traits.rate.unit = OPENING_IOPS;
	traits.rate.settle_ns += ROUND_TRIP_NS;
	traits.rate.reaches_root = true;
	traits.keeps_size = !digest->cuts_requests;
	return traits;
}

void joint_allocate(struct joint *joint, const struct common_opening *opening)
{
	size_t leader = id_of(joint, opening->class);
	bool has_leader = opening->iops > 0 && leader < joint->config.class_count;
	struct decision decision = {
		.opening = opening->iops,
		.unit = OPENING_IOPS,
		.disk_share = 1,
		.smooth = joint_traits(&joint->digest).rate.smooth,
		.leader_iops = has_leader ? opening->leader_iops : 0,
		.leader_class_id = has_leader ? leader : SIZE_MAX,
	};

	allocate(&joint->allocator, &decision, joint->limits);
}

/*
 * The hosts on which the class wants more split what it leaves on the others. This host counts as
 * one of them, so that it can grow, and it never gets less than an even part.
 */
double joint_part(const struct joint *joint, size_t class_id, struct rate limit,
		  const struct demand *own)
{
	const struct demand *all = joint->demands[class_id];
	double busy, hungry, modest;

	if (!all)
		return limit.per_second;
	busy = fmax(1, all->busy_hosts + 1 - own->busy_hosts);
	hungry = clamp(all->hungry_hosts + 1 - own->hungry_hosts, 1, busy);
	modest = fmax(0, all->modest_use[limit.unit] - own->modest_use[limit.unit]);
	return fmax((limit.per_second - modest) / hungry, limit.per_second / busy);
}
