/* Turns the classes' shares into the limits that each kind of gate takes. */
#include <math.h>

#include "allocate/allocator.h"
#include "allocate/claims.h"
#include "allocate/iocost.h"

/* A class with a goal stops being served first when it takes this much of its share. */
#define GREEDY_USE 1.05

/* The only such class may do so for this long, as in a checkpoint, unless its share was set. */
#define BURST_S 3.0

/*
 * Each new cap restarts io.max's slice, which lets a burst through. So a cap follows the other
 * classes' demand at once only when that jumps, and otherwise when it has drifted for a while.
 */
#define CAP_JUMP 0.15
#define CAP_DRIFT 0.04
#define CAP_DRIFT_S 2.0

/* The rest of a queued rate is the leader's. */
#define QUEUED_SHARE 0.85

/* A writer that waits in io.cost may hold the journal, so that admits so many times the rate. */
#define QUEUED_SLACK 4

/* io.max refuses 1. */
#define LOWEST_LIMIT 2

static void lower_limit(struct limits_value *limits, struct rate rate)
{
	__u64 *limit = rate.unit == RATE_IOPS ? &limits->max_iops : &limits->max_bytes_per_second;
	__u64 value = (__u64)fmax(LOWEST_LIMIT, round(rate.per_second));

	if (rate.per_second > 0 && (!*limit || value < *limit))
		*limit = value;
}

/*
 * A class with a goal is not capped within its share. The one whose goal sets the opening is not
 * capped beyond that either, unless the share is a band's.
 */
static bool is_exempt(const struct allocator *allocator, const struct decision *decision, size_t id)
{
	if (id == decision->leader_class_id && !allocator->table.bands.count)
		return true;
	return decision->leader_class_id < allocator->config->class_count &&
	       allocator->config->classes[id].goal_count && !allocator->demands[id].over_share;
}

static double classes_with_goals(const struct config *config)
{
	double count = 0;

	for (size_t id = 0; id < config->class_count; id++)
		count += config->classes[id].goal_count > 0;
	return count;
}

static bool has_set_share(const struct allocator *allocator, size_t id)
{
	return allocator->table.bands.count || allocator->config->classes[id].weight > 0;
}

/*
 * Many classes without goals do not make one with a goal greedy, unless it has a backlog or the
 * operator has said what its share is.
 */
static double bearable_iops(const struct allocator *allocator, size_t id, double total_iops)
{
	double share_iops = allocator->claims[id].limit;

	if (allocator->demands[id].waiting_ios >= BACKLOG_IOS)
		return share_iops;
	share_iops *= claims_squeeze(allocator, total_iops);
	if (has_set_share(allocator, id))
		return share_iops;
	return fmax(share_iops, allocator->peak_iops / (classes_with_goals(allocator->config) + 1));
}

/* Whether a class with a goal keeps within its share, with some slack either way. */
static bool is_modest(const struct allocator *allocator, size_t id, double share_iops)
{
	struct demand *demand = &allocator->demands[id];
	bool is_over = demand->used[RATE_IOPS] >
		       share_iops * (demand->over_share ? HUNGRY_USE : GREEDY_USE);

	demand->over_s = is_over ? demand->over_s + allocator->period_s : 0;
	demand->over_share =
		is_over && (has_set_share(allocator, id) ||
			    classes_with_goals(allocator->config) > 1 || demand->over_s > BURST_S);
	return !demand->over_share;
}

/*
 * BFQ orders requests well but divides them badly: weights of 3 to 1 give about 3 to 2. So under
 * `depth`, while several classes have a backlog, each is capped at its share, except the one with
 * the largest. That one takes whatever is left, which keeps the device busy. Caps would lift the
 * cap on request size, and so come second to it.
 */
static void cap_rivals(const struct allocator *allocator, const struct decision *decision,
		       struct limits_value *limits)
{
	size_t count = allocator->config->class_count, largest = count;

	for (size_t id = 0; id < count; id++) {
		if (allocator->demands[id].waiting_ios >= BACKLOG_IOS && !limits[id].served_first &&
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
	double under_way_ios = fmax(1, allocator->demands[id].waiting_ios);
	double longest_ns = ratio(under_way_ios * NSEC_PER_SEC, allocator->claims[id].min);

	return (__u64)(longest_ns > 0 ? fmin(delay_ns, longest_ns) : delay_ns);
}

static void set_pace(struct limits_value *limits, const struct decision *decision,
		     const struct iocost_plan *plan)
{
	limits->disk_depth_requests = (__u32)decision->depth_requests;
	limits->disk_pace_iops = (__u64)ceil(decision->opening);
	limits->disk_pace_bytes = decision->priced_bytes;
	limits->disk_pace_period_us = iocost_period_us(plan);
}

/* The busy neighbours share the rate in io.max. io.cost only bounds what that does not hold. */
static void queue_neighbours(const struct allocator *allocator, const struct decision *decision,
			     struct limits_value *limits)
{
	double bytes_per_second =
		QUEUED_SHARE * decision->opening * decision->priced_bytes / decision->disk_share;
	double busy = 0;

	for (size_t id = 0; id < allocator->config->class_count; id++)
		busy += !allocator->config->classes[id].goal_count &&
			allocator->demands[id].waiting_ios >= HUNGRY_WAITING_IOS;
	for (size_t id = 0; id < allocator->config->class_count; id++) {
		limits[id].disk_pace_iops *= QUEUED_SLACK;
		if (!allocator->config->classes[id].goal_count && !is_spare(allocator, id))
			limits[id].queued_bytes_per_second =
				(__u64)fmax(PAGE_BYTES, bytes_per_second / fmax(1, busy));
	}
}

static void divide_opening(struct allocator *allocator, const struct decision *decision,
			   struct limits_value *limits)
{
	double total = allocator_total_iops(allocator, decision);
	const struct claim *claims = claims_divide(allocator, total, RATE_IOPS);
	uint64_t goal_ns = decision->leader_class_id < allocator->config->class_count
				   ? class_tightest_goal_ns(
					     &allocator->config->classes[decision->leader_class_id])
				   : 0;
	struct iocost_plan plan = { decision->opening,	   total,
				    decision->leader_cost, goal_ns,
				    decision->crowd,	   decision->burst_requests,
				    decision->is_queued };

	for (size_t id = 0; id < allocator->config->class_count; id++) {
		struct demand *demand = &allocator->demands[id];
		struct limits_value *class = &limits[id];
		double share = claims[id].limit;

		demand->share[RATE_IOPS] = share;
		class->served_first = allocator->config->classes[id].goal_count &&
				      is_modest(allocator, id, bearable_iops(allocator, id, total));
		if (decision->unit == OPENING_DEPTH)
			class->disk_depth_requests = (__u32)fmin(decision->opening, UINT32_MAX);
		else if (decision->unit == OPENING_IOCOST)
			set_pace(class, decision, &plan);
		else if (decision->unit == OPENING_IOPS && !is_exempt(allocator, decision, id))
			lower_limit(class, (struct rate){ share, RATE_IOPS });
		else if (decision->unit == OPENING_DELAY && id != decision->leader_class_id &&
			 !class->served_first && !is_spare(allocator, id))
			class->delay_ns += delay_within_min(allocator, id, decision->delay_ns);

		if (class->served_first && decision->unit == OPENING_IOCOST)
			share = iocost_share(&plan, demand->usual_iops);
		class->share_iops = (__u64)ceil(share);
	}
	if (decision->is_queued && !decision->spares_rivals)
		queue_neighbours(allocator, decision, limits);
	if (decision->unit == OPENING_DEPTH && !decision->spares_rivals && !decision->request_bytes)
		cap_rivals(allocator, decision, limits);
}

static void divide_maximum(struct allocator *allocator, struct limits_value *limits)
{
	struct rate max = allocator->resource->max;
	const struct claim *claims = claims_divide(allocator, max.per_second, max.unit);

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
	struct demand *demand = &allocator->demands[id];
	const struct class_config *class = &allocator->config->classes[id];
	double *cap = &demand->cap[wanted.unit], *drift = &demand->drift[wanted.unit];
	double change = ratio(wanted.per_second, *cap) - 1;

	*drift += (change - *drift) * fmin(1, allocator->period_s / CAP_DRIFT_S);
	if (new_opening || fabs(change) > CAP_JUMP || fabs(*drift) > CAP_DRIFT ||
	    same_rate(class->max, wanted) || same_rate(class->override_rate, wanted)) {
		*cap = wanted.per_second;
		*drift = 0;
	}
	return (__u64)*cap;
}

/* A `min` that the operator has set holds even then. */
static void hold_class(const struct allocator *allocator, size_t id, double iops,
		       struct limits_value *limits)
{
	const struct class_config *class = &allocator->config->classes[id];

	if (!class->goal_count && !is_spare(allocator, id))
		lower_limit(limits, class->min.per_second > 0 ? class->min
							      : (struct rate){ iops, RATE_IOPS });
}

void allocate(struct allocator *allocator, const struct decision *decision,
	      struct limits_value *limits)
{
	bool new_opening = decision->smooth || (decision->unit == OPENING_IOPS &&
						decision->opening != allocator->opening);
	size_t count = allocator->config->class_count;

	allocator->opening = decision->opening;
	if (learner_due(&allocator->learner))
		new_opening |= allocator_learn(allocator, decision);
	for (size_t id = 0; id < count; id++) {
		struct limits_value *class = &limits[id];

		class->max_iops = class->max_bytes_per_second = class->share_iops = 0;
		class->disk_pace_iops = class->disk_depth_requests = class->served_first = 0;
		class->disk_pace_bytes = class->disk_pace_period_us = 0;
		class->queued_bytes_per_second = 0;
		class->disk_request_bytes = decision->request_bytes;
		class->delay_ns = allocator->config->classes[id].override_delay_ns;
		lower_limit(class, allocator->config->classes[id].max);
		lower_limit(class, allocator->config->classes[id].override_rate);
		if (decision->held_iops > 0)
			hold_class(allocator, id, decision->held_iops, class);
	}
	if (allocator->resource->max.per_second > 0)
		divide_maximum(allocator, limits);
	if (decision->opening > 0)
		divide_opening(allocator, decision, limits);

	for (size_t id = 0; id < count; id++) {
		double *share = allocator->demands[id].share;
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
