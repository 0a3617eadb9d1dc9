/*
 * A period holds too few I/Os for a percentile, so danger is a running sum: each period adds what
 * exceeded the goal and subtracts what the goal allows.
 */
#include "control/watch.h"

#include <math.h>

#include "control/tail.h"

/* Latency above this part of the goal leaves no room to open further. */
#define NEAR_GOAL 0.85

/* A class is idle after this many of its usual gaps: by chance, once in 3,000 gaps. */
#define IDLE_GAPS 8
#define MIN_IDLE_NS (1 * NSEC_PER_SEC)
#define MAX_IDLE_NS (10 * NSEC_PER_SEC)

/* A writer that falls silent soon after a jam may be waiting for a journal that is stuck in it. */
#define AFTER_JAM_NS (2 * NSEC_PER_SEC)
#define JAMMED_IDLE_NS (4 * NSEC_PER_SEC)

/* Danger is three standard deviations of a second's allowance, and at least three I/Os. */
#define DANGER_DEVIATIONS 3

/* A class that waits for each I/O sends few while they are slow, but one may be a hiccup. */
#define SWAMPED_IOS 2

/* Old debt fades, so that rare outliers never add up to danger. */
#define DEBT_MEMORY_NS (5 * NSEC_PER_SEC)

/* Longer than the backlog of one burst takes to drain. */
#define LASTING_NS (700 * NSEC_PER_MSEC)

/* A mean over this many I/Os is good to about a tenth, even when they come in bursts. */
#define MEAN_MEMORY_IOS 200
#define MEAN_TOLERANCE 1.1
#define MEAN_ALLOWED_SHARE 0.05

void evidence_add(struct evidence *sum, const struct evidence *part)
{
	sum->ios += part->ios;
	sum->latency_ns += part->latency_ns;
	sum->over_ios += part->over_ios;
	sum->near_ios += part->near_ios;
	sum->requests += part->requests;
	sum->device_ns += part->device_ns;
	usage_add(&sum->usage, &part->usage);
}

double watch_allowed_share(const struct watch *watch)
{
	return watch->goal.percentile > 0 ? 1 - watch->goal.percentile / 100 : MEAN_ALLOWED_SHARE;
}

static double danger_debt(const struct watch *watch)
{
	return DANGER_DEVIATIONS * sqrt(fmax(1, watch_allowed_share(watch) * watch->iops));
}

static uint64_t patience_ns(const struct watch *watch)
{
	return (uint64_t)clamp(ratio(IDLE_GAPS * NSEC_PER_SEC, watch->iops), MIN_IDLE_NS,
			       MAX_IDLE_NS);
}

static bool has_gone_idle(const struct watch *watch, uint64_t now_ns)
{
	uint64_t silent_ns = now_ns - watch->last_active_ns;
	bool was_jammed = watch->is_writer && watch->jammed_ns &&
			  watch->last_active_ns - watch->jammed_ns < AFTER_JAM_NS;

	return silent_ns >= patience_ns(watch) && (!was_jammed || silent_ns >= JAMMED_IDLE_NS);
}

static struct evidence weigh(const struct goal *goal, const struct class_sample *class)
{
	const struct waited *waited = &class->waited;
	double goal_ns = (double)goal->latency_ns;
	struct evidence evidence = {
		.ios = waited->ios,
		.latency_ns = waited->latency_ns,
		.requests = waited->requests,
		.device_ns = waited->device_ns,
		.usage = class->usage,
	};

	if (waited->ios > 0) {
		evidence.over_ios = histogram_count_above(waited->histogram, goal_ns);
		evidence.near_ios = histogram_count_above(waited->histogram, NEAR_GOAL * goal_ns);
	} else if (waited->stalled_ns > goal->latency_ns) {
		/* A stall completes nothing, so the oldest I/O in flight stands for the period. */
		evidence.ios = evidence.over_ios = evidence.near_ios = 1;
		evidence.latency_ns = (double)waited->stalled_ns;
	}
	return evidence;
}

static double excess(const struct watch *watch, const struct evidence *evidence)
{
	if (watch->goal.percentile > 0)
		return evidence->over_ios - watch_allowed_share(watch) * evidence->ios;
	return evidence->latency_ns / (double)watch->goal.latency_ns - evidence->ios;
}

static void track_activity(struct watch *watch, double ios, uint64_t now_ns, uint64_t duration_ns)
{
	if (ios > 0) {
		double gap_s =
			seconds(watch->active ? now_ns - watch->last_active_ns : duration_ns);
		double weight = watch->active ? fmin(1, gap_s) : 1;

		watch->iops += (ratio(ios, gap_s) - watch->iops) * weight;
		watch->last_active_ns = now_ns;
		watch->active = true;
	} else if (watch->active && has_gone_idle(watch, now_ns)) {
		watch->active = watch->is_writer = false;
		watch_forget(watch);
		watch->unproven = false;
	}
}

/* A period's own percentile is too low when it has few I/Os, so the highest fades slowly. */
static void track_statistic(struct watch *watch, const struct waited *waited, uint64_t duration_ns)
{
	double tail_ns;

	if (watch->goal.percentile == 0) {
		watch->lately_ns = watch->mean_ns;
		return;
	}
	tail_ns = histogram_percentile_ns(waited->histogram, watch->goal.percentile);
	if (tail_ns > watch->lately_ns || watch->unproven)
		watch->lately_ns = tail_ns;
	else
		watch->lately_ns += (tail_ns - watch->lately_ns) * fmin(1, seconds(duration_ns));
}

void watch_observe(struct watch *watch, const struct class_sample *class, uint64_t now_ns,
		   uint64_t duration_ns)
{
	const struct evidence *latest = &watch->latest;
	double fade = exp(-(double)duration_ns / (double)DEBT_MEMORY_NS), added;

	watch->latest = weigh(&watch->goal, class);
	watch->is_writer |= class->waited.has_written;
	track_activity(watch, latest->ios, now_ns, duration_ns);
	if (latest->ios > 0) {
		watch->mean_ios =
			fmin(watch->mean_ios, fmax(MEAN_MEMORY_IOS, watch->iops)) + latest->ios;
		watch->mean_ns +=
			(latest->latency_ns - latest->ios * watch->mean_ns) / watch->mean_ios;
	}

	if (class->waited.ios > 0)
		track_statistic(watch, &class->waited, duration_ns);

	added = excess(watch, latest);
	if (added < 0)
		watch->unproven = false;
	if (added > 0) {
		if (watch->debt < 1 || now_ns - watch->last_excess_ns > 2 * patience_ns(watch))
			watch->in_debt_since_ns = now_ns;
		watch->last_excess_ns = now_ns;
	}
	watch->debt = clamp(watch->debt * fade + added, 0, 3 * danger_debt(watch));
	if (watch_all_slow(watch) && watch->debt >= danger_debt(watch))
		watch->jammed_ns = now_ns;
}

void watch_forget(struct watch *watch)
{
	watch->unproven |= watch->debt >= danger_debt(watch);
	watch->debt = 0;
	watch->mean_ios = 0;
}

bool watch_in_danger(const struct watch *watch, uint64_t now_ns)
{
	return watch->debt >= danger_debt(watch) &&
	       now_ns - watch->last_excess_ns < patience_ns(watch);
}

bool watch_all_slow(const struct watch *watch)
{
	return watch->latest.ios > 0 && watch->latest.over_ios >= watch->latest.ios;
}

bool watch_swamped(const struct watch *watch)
{
	return watch->goal.percentile > 0 && watch_all_slow(watch) &&
	       watch->latest.ios >= SWAMPED_IOS && watch->debt > watch->latest.ios;
}

bool watch_broken(const struct watch *watch, uint64_t now_ns)
{
	return watch_in_danger(watch, now_ns) &&
	       (watch->goal.percentile > 0 ||
		watch->mean_ns > MEAN_TOLERANCE * (double)watch->goal.latency_ns);
}

bool watch_keeps_breaking(const struct watch *watch, uint64_t now_ns)
{
	return watch_broken(watch, now_ns) && watch->debt >= 2 * danger_debt(watch) &&
	       watch->last_excess_ns - watch->in_debt_since_ns >= LASTING_NS;
}
