#include "allocate/allocator.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"

/* io.max works in slices of 100 ms, so a rate takes a few of them to show. */
#define RATE_MEMORY_NS (300 * NSEC_PER_MSEC)

/* One I/O in each of those slices. */
#define DEFAULT_MIN_IOPS 10

/* A class wants more when it uses most of its share, or mostly has I/O waiting. */
#define HUNGRY_USE 0.8
#define HUNGRY_WAITING_IOS 0.5

/* More than a class that sends one I/O at a time can have waiting. */
#define BACKLOG_IOS 1.5

/* A class with a goal stops being served first when it takes this much of its share. */
#define GREEDY_USE 1.05

/*
 * io.cost hands a class its whole weight the moment it wakes, and the others make up for that with
 * a burst. So a class that is served first is weighed by a few times what it uses, not by more.
 */
#define PACE_HEADROOM 3
#define PACE_LEAST_SHARE 0.25
#define USUAL_S 2.0

/*
 * Each new cap restarts io.max's slice, which lets a burst through. So a cap follows the other
 * classes' demand at once only when that jumps, and otherwise when it has drifted for a while.
 */
#define CAP_JUMP 0.15
#define CAP_DRIFT 0.04
#define CAP_DRIFT_S 2.0

/* Below this, a class is idle. */
#define TRICKLE_IOPS 0.1

/* io.max refuses 1. */
#define LOWEST_LIMIT 2

void allocator_init(struct allocator *allocator, const struct config *config,
		    const struct resource_config *resource)
{
	*allocator = (struct allocator){
		.config = config,
		.resource = resource,
		.appetites = must_calloc(config->class_count, sizeof(struct appetite)),
		.claims = must_calloc(config->class_count, sizeof(struct claim)),
	};
	band_table_init(&allocator->table, config, resource);
	learner_init(&allocator->learner, config, resource);
}

void allocator_free(struct allocator *allocator)
{
	free(allocator->appetites);
	free(allocator->claims);
	band_table_free(&allocator->table);
	learner_free(&allocator->learner);
}

/* Returns whether any has changed. */
static bool note_moves(struct allocator *allocator)
{
	const struct learner *learner = &allocator->learner;
	bool changed = false;

	for (size_t i = 0; i < learner->count; i++) {
		double *moved = &allocator->appetites[learner->pupils[i].class_id].moved;
		double now = learner->steps[i] * learner->settings->step;

		changed |= now != *moved;
		*moved = now;
	}
	return changed;
}

void allocator_add_class(struct allocator *allocator)
{
	size_t id = allocator->config->class_count - 1;
	struct learner old = allocator->learner;

	allocator->appetites = must_grow(allocator->appetites, id, sizeof(struct appetite));
	allocator->claims = must_grow(allocator->claims, id, sizeof(struct claim));
	band_table_free(&allocator->table);
	band_table_init(&allocator->table, allocator->config, allocator->resource);
	if (!allocator->config->classes[id].goal_count)
		return;
	learner_init(&allocator->learner, allocator->config, allocator->resource);
	learner_inherit(&allocator->learner, &old);
	learner_free(&old);
	note_moves(allocator);
}

void allocator_inherit(struct allocator *allocator, const struct allocator *old,
		       const size_t *old_class_ids)
{
	for (size_t id = 0; id < allocator->config->class_count; id++) {
		if (old_class_ids[id] == NEW_CLASS ||
		    !class_applies(&allocator->config->classes[id], allocator->resource))
			continue;
		allocator->appetites[id] = old->appetites[old_class_ids[id]];
		allocator->appetites[id].moved = 0;
	}
	memcpy(allocator->used, old->used, sizeof(old->used));
	allocator->backlogged_goals = old->backlogged_goals;
	allocator->period_s = old->period_s;
	learner_inherit(&allocator->learner, &old->learner);
	note_moves(allocator);
}

static bool is_spare(const struct allocator *allocator, size_t id)
{
	return allocator->config->classes[id].origin == ORIGIN_SPARE;
}

/* A rate in the other unit is converted at the class's request size; 0 if that is unknown. */
static double in_unit(struct rate rate, enum rate_unit unit, const struct appetite *appetite)
{
	if (rate.unit == unit)
		return rate.per_second;
	return rate.per_second * ratio(appetite->used[unit], appetite->used[rate.unit]);
}

/* An idle class is taken to have everyone's request size. Bands without an end have no unit. */
static double band_worth(const struct allocator *allocator, size_t id, enum rate_unit unit)
{
	const struct band_table *table = &allocator->table;
	const double *used = allocator->appetites[id].used;

	if (!table->bands.count || isinf(table->bands.ends[0]))
		return 1;
	if (used[table->unit] == 0)
		used = allocator->used;
	return ratio(used[unit], used[table->unit]);
}

/* A class with a goal is served first, so its backlog is a want only beside another such class. */
static bool waits_for_more(const struct allocator *allocator, size_t id)
{
	double waiting_ios = allocator->appetites[id].waiting_ios;

	if (!allocator->config->classes[id].goal_count)
		return waiting_ios >= HUNGRY_WAITING_IOS;
	return waiting_ios >= BACKLOG_IOS && allocator->backlogged_goals > 1;
}

static struct claim claim_of(const struct allocator *allocator, size_t id, enum rate_unit unit)
{
	const struct class_config *class = &allocator->config->classes[id];
	const struct appetite *appetite = &allocator->appetites[id];
	struct rate min = class->min.per_second > 0 ? class->min
						    : (struct rate){ DEFAULT_MIN_IOPS, RATE_IOPS };
	double max = in_unit(class->max, unit, appetite), share = appetite->share[unit];
	double manual = in_unit(class->manual_rate, unit, appetite);
	bool hungry = (share > 0 && appetite->used[unit] >= HUNGRY_USE * share) ||
		      waits_for_more(allocator, id);

	return (struct claim){
		.demand = hungry ? INFINITY : appetite->used[unit],
		.weight = class_weight(class, allocator->table.bands.count),
		.min = in_unit(min, unit, appetite),
		.max = fmin(max > 0 ? max : INFINITY, manual > 0 ? manual : INFINITY),
		.parts = band_table_parts(&allocator->table, id),
		.worth = band_worth(allocator, id, unit),
	};
}

static void gather_claims(struct allocator *allocator, enum rate_unit unit)
{
	for (size_t id = 0; id < allocator->config->class_count; id++)
		allocator->claims[id] =
			is_spare(allocator, id) ? (struct claim){} : claim_of(allocator, id, unit);
}

static const struct claim *divide(struct allocator *allocator, double total, enum rate_unit unit)
{
	gather_claims(allocator, unit);
	for (size_t id = 0; id < allocator->config->class_count; id++)
		allocator->claims[id].moved = allocator->appetites[id].moved * total;
	share_by_bands(total, &allocator->table.bands, allocator->claims,
		       allocator->config->class_count);
	return allocator->claims;
}

/* Without this, classes with goals that fill the storage between them could never be slowed. */
static void find_fair_shares(struct allocator *allocator)
{
	size_t count = allocator->config->class_count, rivals = 0;

	for (size_t id = 0; id < count; id++) {
		rivals += allocator->config->classes[id].goal_count &&
			  allocator->appetites[id].used[RATE_IOPS] > 0;
		allocator->appetites[id].fair_iops = INFINITY;
	}
	if (rivals < 2)
		return;
	gather_claims(allocator, RATE_IOPS);
	for (size_t id = 0; id < count; id++) {
		if (allocator->config->classes[id].goal_count && allocator->claims[id].demand > 0)
			allocator->claims[id].demand = INFINITY;
	}
	share_by_bands(allocator->used[RATE_IOPS], &allocator->table.bands, allocator->claims,
		       count);
	for (size_t id = 0; id < count; id++)
		allocator->appetites[id].fair_iops = allocator->claims[id].limit;
}

double allocator_floor_iops(struct allocator *allocator)
{
	double floor_iops = 0;

	find_fair_shares(allocator);
	for (size_t id = 0; id < allocator->config->class_count; id++) {
		const struct appetite *appetite = &allocator->appetites[id];
		struct claim claim;

		if (is_spare(allocator, id))
			continue;
		claim = claim_of(allocator, id, RATE_IOPS);
		if (allocator->config->classes[id].goal_count && !appetite->over_share)
			claim.min = fmax(claim.min,
					 fmin(appetite->used[RATE_IOPS], appetite->fair_iops));
		floor_iops += fmin(fmin(claim.min, claim.max), claim.demand);
	}
	return fmax(floor_iops, DEFAULT_MIN_IOPS);
}

void allocator_observe(struct allocator *allocator, const struct sample *sample)
{
	double weight = 1 - exp(-(double)sample->duration_ns / (double)RATE_MEMORY_NS);
	double duration_s = seconds(sample->duration_ns);

	allocator->period_s = duration_s;
	allocator->used[RATE_IOPS] = allocator->used[RATE_BYTES] = 0;
	allocator->backlogged_goals = 0;
	learner_observe(&allocator->learner, sample);
	for (size_t id = 0; id < allocator->config->class_count; id++) {
		const struct usage *usage = &sample->classes[id].usage;
		struct appetite *appetite = &allocator->appetites[id];
		double *used = appetite->used;

		if (is_spare(allocator, id)) {
			*appetite = (struct appetite){};
			continue;
		}
		used[RATE_IOPS] += (usage->metered_ios / duration_s - used[RATE_IOPS]) * weight;
		used[RATE_BYTES] += (usage->bytes / duration_s - used[RATE_BYTES]) * weight;
		appetite->usual_iops +=
			(used[RATE_IOPS] - appetite->usual_iops) * fmin(1, duration_s / USUAL_S);
		appetite->waiting_ios +=
			(usage->wait_ns / (double)sample->duration_ns - appetite->waiting_ios) *
			weight;
		if (used[RATE_IOPS] < TRICKLE_IOPS)
			used[RATE_IOPS] = used[RATE_BYTES] = 0;
		allocator->used[RATE_IOPS] += used[RATE_IOPS];
		allocator->used[RATE_BYTES] += used[RATE_BYTES];
		allocator->backlogged_goals += allocator->config->classes[id].goal_count &&
					       appetite->waiting_ios >= BACKLOG_IOS;
	}
}

/* What each class with a goal can lend or borrow, from the shares that it has when all want more.
 */
static void find_leeway(struct allocator *allocator, struct rate total)
{
	const struct bands *bands = &allocator->table.bands;
	struct learner *learner = &allocator->learner;

	gather_claims(allocator, total.unit);
	for (size_t i = 0; i < learner->count; i++) {
		struct claim *claim = &allocator->claims[learner->pupils[i].class_id];

		learner->pupils[i].uses_share = claim->demand == INFINITY;
		claim->demand = INFINITY;
	}
	share_by_bands(total.per_second, bands, allocator->claims, allocator->config->class_count);
	for (size_t i = 0; i < learner->count; i++) {
		struct pupil *pupil = &learner->pupils[i];
		const struct claim *claim = &allocator->claims[pupil->class_id];
		double first = claim->parts && claim->parts[0] > 0
				       ? claim->parts[0] * bands->ends[0] * claim->worth
				       : 0;

		pupil->may_lend =
			fmax(0, claim->limit - fmax(claim->min, first)) / total.per_second;
		pupil->may_borrow =
			(fmin(claim->max, total.per_second) - claim->limit) / total.per_second;
	}
}

static void lower_limit(struct limits_value *limits, struct rate rate)
{
	__u64 *limit = rate.unit == RATE_IOPS ? &limits->max_iops : &limits->max_bytes_per_second;
	__u64 value = (__u64)fmax(LOWEST_LIMIT, round(rate.per_second));

	if (rate.per_second > 0 && (!*limit || value < *limit))
		*limit = value;
}

static double total_iops(const struct allocator *allocator, const struct decision *decision)
{
	/* A smooth opening has the leader's requests by their cost; shares count them whole. */
	if (decision->unit == OPENING_IOPS && decision->leader_iops > 0)
		return decision->opening - decision->leader_iops +
		       allocator->appetites[decision->leader_class_id].used[RATE_IOPS];
	if (decision->unit == OPENING_IOPS)
		return decision->opening;
	if (decision->unit == OPENING_PACE)
		return ratio(decision->opening, decision->disk_share);
	return allocator->used[RATE_IOPS];
}

/* Learns on the lower of the opening and the resource's `max`. Returns whether anything moved. */
static bool learn(struct allocator *allocator, const struct decision *decision)
{
	struct rate total = allocator->resource->max;

	if (decision->opening > 0) {
		double iops = total_iops(allocator, decision);

		if (total.per_second == 0 ||
		    iops * ratio(allocator->used[total.unit], allocator->used[RATE_IOPS]) <
			    total.per_second)
			total = (struct rate){ iops, RATE_IOPS };
	}
	if (total.per_second > 0)
		find_leeway(allocator, total);
	learner_decide(&allocator->learner, total.per_second > 0);
	return note_moves(allocator);
}

/* The class whose goal sets the opening is not capped for it, unless it outgrows its bands. */
static bool is_exempt(const struct allocator *allocator, const struct decision *decision, size_t id)
{
	return id == decision->leader_class_id &&
	       !(allocator->table.bands.count && allocator->appetites[id].over_share);
}

/* Whether a class with a goal keeps within its share, with some slack either way. */
static bool is_modest(struct appetite *appetite, double share_iops)
{
	appetite->over_share = appetite->used[RATE_IOPS] >
			       share_iops * (appetite->over_share ? HUNGRY_USE : GREEDY_USE);
	return !appetite->over_share;
}

double pace_share(const struct appetite *appetite, double total_iops)
{
	return fmax(
		fmax(PACE_HEADROOM * appetite->usual_iops, appetite->used[RATE_IOPS] / HUNGRY_USE),
		PACE_LEAST_SHARE * total_iops);
}

/*
 * BFQ orders requests well but divides them badly: weights of 3 to 1 give about 3 to 2. So under
 * `depth`, while several classes have a backlog, each is capped at its share, except the one with
 * the largest. That one takes whatever is left, which keeps the device busy.
 */
static void cap_rivals(const struct allocator *allocator, const struct decision *decision,
		       struct limits_value *limits)
{
	size_t count = allocator->config->class_count, largest = count;

	for (size_t id = 0; id < count; id++) {
		if (allocator->appetites[id].waiting_ios >= BACKLOG_IOS &&
		    !limits[id].served_first &&
		    allocator->claims[id].limit < allocator->claims[id].max &&
		    (largest == count || limits[id].share_iops > limits[largest].share_iops))
			largest = id;
	}
	for (size_t id = 0; id < count && largest < count; id++) {
		if (id != largest && !is_exempt(allocator, decision, id) &&
		    !limits[id].served_first && allocator->claims[id].demand == INFINITY)
			lower_limit(&limits[id],
				    (struct rate){ allocator->claims[id].limit, RATE_IOPS });
	}
}

/* A class that keeps this many I/Os under way still gets its minimum. */
static __u64 delay_within_min(const struct allocator *allocator, size_t id, double delay_ns)
{
	double under_way_ios = fmax(1, allocator->appetites[id].waiting_ios);
	double longest_ns = ratio(under_way_ios * NSEC_PER_SEC, allocator->claims[id].min);

	return (__u64)(longest_ns > 0 ? fmin(delay_ns, longest_ns) : delay_ns);
}

static void divide_opening(struct allocator *allocator, const struct decision *decision,
			   struct limits_value *limits)
{
	double total = total_iops(allocator, decision);
	const struct claim *claims = divide(allocator, total, RATE_IOPS);

	for (size_t id = 0; id < allocator->config->class_count; id++) {
		struct appetite *appetite = &allocator->appetites[id];
		struct limits_value *class = &limits[id];
		double share = claims[id].limit;

		appetite->share[RATE_IOPS] = share;
		class->served_first =
			allocator->config->classes[id].goal_count && is_modest(appetite, share);
		if (decision->unit == OPENING_DEPTH)
			class->disk_depth_requests = (__u32)fmin(decision->opening, UINT32_MAX);
		else if (decision->unit == OPENING_PACE)
			class->disk_pace_iops = (__u64)decision->opening;
		else if (decision->unit == OPENING_IOPS && !is_exempt(allocator, decision, id))
			lower_limit(class, (struct rate){ share, RATE_IOPS });
		else if (id != decision->leader_class_id && !class->served_first &&
			 !is_spare(allocator, id))
			class->delay_ns += delay_within_min(allocator, id, decision->delay_ns);

		if (class->served_first && decision->unit == OPENING_PACE)
			share = fmin(share, pace_share(appetite, total));
		class->share_iops = (__u64)ceil(share);
	}
	if (decision->unit == OPENING_DEPTH)
		cap_rivals(allocator, decision, limits);
}

static void divide_maximum(struct allocator *allocator, struct limits_value *limits)
{
	struct rate max = allocator->resource->max;
	const struct claim *claims = divide(allocator, max.per_second, max.unit);

	for (size_t id = 0; id < allocator->config->class_count; id++)
		lower_limit(&limits[id], (struct rate){ claims[id].limit, max.unit });
}

static bool same_rate(struct rate a, struct rate b)
{
	return a.unit == b.unit && a.per_second == b.per_second;
}

static __u64 steady_cap(const struct allocator *allocator, size_t id, struct rate wanted,
			bool new_opening)
{
	struct appetite *appetite = &allocator->appetites[id];
	const struct class_config *class = &allocator->config->classes[id];
	double *cap = &appetite->cap[wanted.unit], *drift = &appetite->drift[wanted.unit];
	double change = ratio(wanted.per_second, *cap) - 1;

	*drift += (change - *drift) * fmin(1, allocator->period_s / CAP_DRIFT_S);
	if (new_opening || fabs(change) > CAP_JUMP || fabs(*drift) > CAP_DRIFT ||
	    same_rate(class->max, wanted) || same_rate(class->manual_rate, wanted)) {
		*cap = wanted.per_second;
		*drift = 0;
	}
	return (__u64)*cap;
}

void allocate(struct allocator *allocator, const struct decision *decision,
	      struct limits_value *limits)
{
	bool new_opening = decision->smooth || (decision->unit == OPENING_IOPS &&
						decision->opening != allocator->opening);
	size_t count = allocator->config->class_count;

	allocator->opening = decision->opening;
	if (learner_due(&allocator->learner))
		new_opening |= learn(allocator, decision);
	for (size_t id = 0; id < count; id++) {
		struct limits_value *class = &limits[id];

		class->max_iops = class->max_bytes_per_second = class->share_iops = 0;
		class->disk_pace_iops = class->disk_depth_requests = class->served_first = 0;
		class->disk_request_bytes = decision->request_bytes;
		class->delay_ns = allocator->config->classes[id].manual_delay_ns;
		lower_limit(class, allocator->config->classes[id].max);
		lower_limit(class, allocator->config->classes[id].manual_rate);
	}
	if (allocator->resource->max.per_second > 0)
		divide_maximum(allocator, limits);
	if (decision->opening > 0)
		divide_opening(allocator, decision, limits);

	for (size_t id = 0; id < count; id++) {
		double *share = allocator->appetites[id].share;
		struct limits_value *class = &limits[id];
		struct rate iops = { (double)class->max_iops, RATE_IOPS };
		struct rate bytes = { (double)class->max_bytes_per_second, RATE_BYTES };

		class->max_iops = steady_cap(allocator, id, iops, new_opening);
		class->max_bytes_per_second = steady_cap(allocator, id, bytes, new_opening);
		share[RATE_BYTES] = (double)class->max_bytes_per_second;
		if (!class->share_iops ||
		    (class->max_iops && (double)class->max_iops < share[RATE_IOPS]))
			share[RATE_IOPS] = (double)class->max_iops;
	}
}
