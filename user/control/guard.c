#include "control/guard.h"

#include <math.h>

#include "control/tail.h"
#include "control/tune.h"

/* A class is idle after this many of its usual gaps: by chance, once in 3,000 gaps. */
#define IDLE_GAPS 8
#define MIN_IDLE_NS (1 * NSEC_PER_SEC)
#define MAX_IDLE_NS (10 * NSEC_PER_SEC)

/* A writer that falls silent in a jam may be waiting for a journal that is stuck in it. */
#define JAMMED_IDLE_NS (4 * NSEC_PER_SEC)

/* Under a goal for the mean, a miss is the latency that so many I/Os may have. */
#define MEAN_IOS_PER_MISS T(MEAN_IOS_PER_MISS, 10.0)

/* Slow I/Os come in clusters, so those of a busier class than this are no further evidence. */
#define INDEPENDENT_IOPS T(INDEPENDENT_IOPS, 200.0)

/* The part of the allowed misses that is spent; the rest is for chance. A mean has less of that. */
#define TAIL_SPEND T(TAIL_SPEND, 0.85)
#define MEAN_SPEND T(MEAN_SPEND, 0.96)

/* A debt grows by the misses beyond this many times those allowed, and then means danger. */
#define TAIL_SLACK T(TAIL_SLACK, 2.0)
#define MEAN_SLACK T(MEAN_SLACK, 1.15)
#define DANGER_MISSES T(DANGER_MISSES, 2.9)

/* An overdrawn budget is paid back in about this time, and evidence fades in it. */
#define MEMORY_S T(MEMORY_S, 100.0)

/* To pay back, the stress is lowered to no less than this. */
#define LEAST_TARGET T(LEAST_TARGET, 0.8)

/* In standard deviations: how far the misses must be from their target for a verdict. */
#define SIGNIFICANCE T(SIGNIFICANCE, 1.3)

/* Until the pool has this many misses, this many I/Os that are well within the goal show room. */
#define FEW_MISSES T(FEW_MISSES, 2.5)
#define TELLING_IOS T(TELLING_IOS, 20.0)

static bool is_tail(const struct guard *guard)
{
	return guard->goal.percentile > 0;
}

static double allowed_share(const struct guard *guard)
{
	return is_tail(guard) ? 1 - guard->goal.percentile / 100 : 1 / MEAN_IOS_PER_MISS;
}

static double weight_of(const struct guard *guard)
{
	return fmin(1, INDEPENDENT_IOPS / fmax(1, guard->usual_iops));
}

/* What is allowed in MEMORY_S. */
static double allowance(const struct guard *guard)
{
	return MEMORY_S * allowed_share(guard) * weight_of(guard) * fmax(1, guard->usual_iops);
}

double guard_most_saved(const struct guard *guard)
{
	return fmax(T(MIN_SAVED, 15), T(SAVED, 1) * allowance(guard));
}

static bool has_gone_idle(const struct guard *guard, uint64_t now_ns)
{
	double silent_ns = (double)(now_ns - guard->last_active_ns);
	bool is_jammed = guard->is_writer && guard->danger_ns &&
			 now_ns - guard->danger_ns < JAMMED_IDLE_NS;

	return !is_jammed && silent_ns >= clamp(ratio(IDLE_GAPS * NSEC_PER_SEC, guard->iops),
						MIN_IDLE_NS, MAX_IDLE_NS);
}

static void track_activity(struct guard *guard, double ios, const struct sample *sample)
{
	if (ios > 0) {
		double gap_s = seconds(guard->active ? sample->now_ns - guard->last_active_ns
						     : sample->duration_ns);

		guard->iops += (ios / gap_s - guard->iops) * (guard->active ? fmin(1, gap_s) : 1);
		guard->usual_iops += (guard->iops - guard->usual_iops) *
				     (guard->usual_iops > 0 ? fmin(1, gap_s / SHOWN_SECONDS) : 1);
		guard->last_active_ns = sample->now_ns;
		guard->active = true;
	} else if (guard->active && has_gone_idle(guard, sample->now_ns)) {
		guard->active = guard->is_writer = false;
		guard_forget(guard);
	}
}

static struct evidence weigh(const struct guard *guard, const struct waited *waited, double goal_ns)
{
	double allowed = allowed_share(guard);

	if (waited->ios <= 0)
		return (struct evidence){};
	return (struct evidence){ is_tail(guard) ? histogram_count_above(waited->histogram, goal_ns)
						 : waited->latency_ns / goal_ns * allowed,
				  waited->ios * allowed };
}

static void record_second(struct guard *guard, const struct waited *waited, uint64_t now_ns)
{
	struct evidence seen = weigh(guard, waited, (double)guard->goal.latency_ns);
	uint32_t number = (uint32_t)(now_ns / NSEC_PER_SEC);
	struct second *second = &guard->seconds[number % ARRAY_SIZE(guard->seconds)];

	if (is_tail(guard) && seen.misses > 0)
		seen.misses = histogram_count_shown_above(waited->histogram,
							  (double)guard->goal.latency_ns);
	if (second->number != number)
		*second = (struct second){ .number = number };
	second->excess += (float)(seen.misses - seen.allowed);
}

static void add(struct evidence *sum, struct evidence part, double fade)
{
	sum->misses = sum->misses * fade + part.misses;
	sum->allowed = sum->allowed * fade + part.allowed;
}

void guard_observe(struct guard *guard, const struct sample *sample, enum grip gate, uint64_t set_ns)
{
	const struct waited *waited = &sample->classes[guard->class_id].waited;
	const struct usage *usage = &sample->classes[guard->class_id].usage;
	double goal_ns = guard->aim_ns, weight, debt;
	struct evidence seen = weigh(guard, waited, goal_ns);

	guard->is_stalled = waited->ios <= 0 && (double)waited->stalled_ns > goal_ns;
	guard->is_writer |= waited->has_written;
	track_activity(guard, waited->ios + guard->is_stalled, sample);
	if (!guard->active)
		return;
	guard->request_bytes = ratio(usage->bytes, usage->requests) ?: guard->request_bytes;
	record_second(guard, waited, sample->now_ns);
	weight = weight_of(guard);
	seen = (struct evidence){ weight * seen.misses, weight * seen.allowed };
	guard->budget += (is_tail(guard) ? TAIL_SPEND : MEAN_SPEND) * seen.allowed - seen.misses;
	guard->budget = clamp(guard->budget, -T(OVERDRAFT, 2) * allowance(guard),
			      guard_most_saved(guard));
	if (gate == GATE_SETTLES ||
	    (sample->now_ns - set_ns < MAX_IDLE_NS && waited->ios > 0 &&
	     histogram_count_above(waited->histogram, fmax(goal_ns, (double)(sample->now_ns - sample->duration_ns - set_ns))) >= 1))
		return;
	guard->waiting_ios += (usage->wait_ns / (double)sample->duration_ns - guard->waiting_ios) * fmin(1, seconds(sample->duration_ns) / T(WAITING_S, 2));

	/* A stall completes nothing, so the oldest I/O in flight stands for the period. */
	if (guard->is_stalled)
		seen = (struct evidence){ is_tail(guard) ? 1
							 : (double)waited->stalled_ns / goal_ns *
								   allowed_share(guard),
					  allowed_share(guard) };
	/* One slow moment is one miss or two, however many I/Os it has caught. */
	if (is_tail(guard) && seen.misses < seen.allowed / allowed_share(guard) / 2)
		seen.misses = fmin(seen.misses, T(CLUSTER, 1.5) + T(CLUSTER_X, 4) * seen.allowed);
	debt = guard->debt + seen.misses -
	       seen.allowed * (is_tail(guard) ? fmin(TAIL_SLACK, 1 / sqrt(allowed_share(guard)))
					      : MEAN_SLACK);
	if (guard->debt == 0 && debt > 0) {
		guard->run = (struct evidence){};
		if (gate == GATE_IS_OPEN || !guard_has_yielded(guard))
			guard->tally = (struct tally){};
	}
	guard->debt = clamp(debt, 0, 2 * DANGER_MISSES);
	if (guard_in_danger(guard) && seen.misses > 0)
		guard->danger_ns = sample->now_ns;
	if (guard->debt > 0)
		add(&guard->run, seen, 1 - seconds(sample->duration_ns) / SHOWN_SECONDS);
	add(&guard->fresh, seen, 1 - fmin(1, seconds(sample->duration_ns) / MEMORY_S));
	if (gate != GATE_IS_SLACK || guard_is_swamped(guard))
		add(&guard->pool, seen, 1 - fmin(1, fmax(seconds(sample->duration_ns) / MEMORY_S, seen.allowed / T(POOL_MOST, 50))));
	if (gate == GATE_BINDS || guard->debt > 0)
		tally_add(&guard->tally, waited);
}

/* Only a wait in this host is the gate's doing. */
void guard_observe_harm(struct guard *guard, const struct sample *sample)
{
	const struct class_sample *class = &sample->classes[guard->class_id];
	struct evidence seen = weigh(guard, &class->waited,
				     fmax((double)guard->goal.latency_ns, T(HARM_X, 1.5) * guard->open_statistic_ns));

	if (class->usage.wait_ns < class->usage.device_ns)
		seen.misses = fmin(seen.misses, seen.allowed / 2);
	guard->harm_s = fmax(0, guard->harm_s + MEMORY_S * weight_of(guard) *
							(seen.misses - seen.allowed) /
							allowance(guard));
}

/* A tail falls off about exponentially, so its latency goes with the logarithm of the misses. */
static double stress_at(const struct guard *guard, double of_allowed)
{
	double depth = -log(allowed_share(guard));

	if (!is_tail(guard))
		return of_allowed;
	return depth / fmax(depth - log(of_allowed), depth / 100);
}

static double of_allowed_at(const struct guard *guard, double stress)
{
	return is_tail(guard) ? pow(allowed_share(guard), 1 / stress - 1) : stress;
}

double guard_stress(const struct guard *guard, struct evidence evidence)
{
	return stress_at(guard, fmax(evidence.misses, is_tail(guard) ? 0.5 : 0) /
					fmax(evidence.allowed, allowed_share(guard)));
}

double guard_miss_ratio(const struct guard *guard, double stress)
{
	return of_allowed_at(guard, stress) / of_allowed_at(guard, guard_target(guard));
}

double guard_allowed_share(const struct guard *guard)
{
	return allowed_share(guard);
}

void guard_forget(struct guard *guard)
{
	guard->debt = 0;
	guard->run = guard->fresh = guard->pool = (struct evidence){};
	guard->tally = (struct tally){};
}

/* A step aims at the target, so that is what the misses that led to it say of the new opening. */
void guard_rebase(struct guard *guard)
{
	double misses = !is_tail(guard) ? T(KEEP_MEAN, 2) : guard_is_swamped(guard) && guard_in_danger(guard) ? T(KEEP_SWAMPED, 1) : fmin(T(KEEP, 0.85) * guard->pool.misses, T(KEEP_MOST, 9));
	double of_allowed = of_allowed_at(guard, guard_target(guard));

	guard_forget(guard);
	guard->pool = (struct evidence){ misses, misses / of_allowed };
}

bool guard_in_danger(const struct guard *guard)
{
	return guard->debt >= DANGER_MISSES;
}

bool guard_is_overdrawn(const struct guard *guard)
{
	return guard->debt > 0 && guard->fresh.misses > guard->fresh.allowed + T(OVER_POOL, 2.5) && guard->budget < -T(OVERDRAWN, 2) - T(OVERDRAWN_X, 0.5) * sqrt(allowance(guard));
}

bool guard_is_surely_broken(const struct guard *guard)
{
	return guard->fresh.misses > guard->fresh.allowed + T(SURE, 3) * sqrt(guard->fresh.allowed + 3);
}

void guard_aim(struct guard *guard, double aim_ns)
{
	guard->aim_ns = fmax(aim_ns, (double)guard->goal.latency_ns);
	guard->budget = 0;
	guard_forget(guard);
}

bool guard_all_missed(const struct guard *guard)
{
	return guard->tally.ios > 0 &&
	       histogram_count_above(guard->tally.histogram, guard->aim_ns) > guard->tally.ios - 0.5;
}

bool guard_is_swamped(const struct guard *guard)
{
	return guard->debt > 0 && guard->run.misses > guard->run.allowed * (is_tail(guard) ? T(SWAMP, 0.25) / allowed_share(guard) : 2);
}

double guard_target(const struct guard *guard)
{
	double spend = is_tail(guard) ? TAIL_SPEND : MEAN_SPEND;
	double of_allowed = spend + (guard->budget - T(RESERVE, 3)) / allowance(guard);

	return fmax(LEAST_TARGET, stress_at(guard, clamp(of_allowed, 0.01, (1 + spend) / 2)));
}

double guard_statistic_ns(const struct guard *guard)
{
	return tally_latency_ns(&guard->tally, guard->goal.percentile);
}

double guard_verdict(const struct guard *guard)
{
	const struct evidence *pool = &guard->pool;
	double target = guard_target(guard), wanted = of_allowed_at(guard, target) * pool->allowed;
	double stress = guard_stress(guard, *pool), ios = guard->tally.ios;

	/* The slowest of a few I/Os lies below the percentile, by about this much. */
	if (is_tail(guard) && pool->misses < FEW_MISSES && ios >= TELLING_IOS) {
		double room = guard_statistic_ns(guard) / guard->aim_ns *
			      fmax(1, -log(allowed_share(guard)) / log(ios));

		if (room < target)
			return room;
	}
	if (fabs(pool->misses - wanted) < SIGNIFICANCE * sqrt(wanted + 1) * (is_tail(guard) ? 1 : T(MEAN_SIG, 0.3)) ||
	    (pool->misses < wanted) != (stress < target) || ios < TELLING_IOS)
		return target;
	return stress;
}

bool guard_is_met(const struct guard *guard, uint64_t from_ns)
{
	double excess = 0;

	for (size_t i = 0; i < ARRAY_SIZE(guard->seconds); i++) {
		if (guard->seconds[i].number >= from_ns / NSEC_PER_SEC)
			excess += guard->seconds[i].excess;
	}
	return excess < 1e-4;
}
