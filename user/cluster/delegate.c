#include "cluster/delegate.h"

#include <math.h>
#include <string.h>

#include "allocate/pace.h"
#include "base/text.h"
#include "config/bands.h"

/* As long as a local gate stays ready for a neighbour that comes in bursts. */
#define KEEP_JOINED_NS (30 * NSEC_PER_SEC)

/* A stall this long, and this many times the others' latency, is none of their doing. */
#define CUT_OFF_NS (2 * NSEC_PER_SEC)
#define CUT_OFF_LATENCIES 4

/* A class wants more when it uses most of its part, or mostly has I/O waiting. */
#define HUNGRY_USE 0.8
#define HUNGRY_WAITING_IOS 0.5

/* Each change of `pace` stalls the disk, so it follows a small drift only now and then. */
#define PACE_JUMP 0.1
#define PACE_DRIFT 0.02
#define PACE_DRIFT_NS (2 * NSEC_PER_SEC)

/* io.max admits whole I/Os in each slice of 100 ms. Rounding down would cost every host a few. */
#define CAP_STEP_IOPS 10

/* io.max refuses 1. */
#define LOWEST_LIMIT 2

void delegate_free(struct delegate *delegate)
{
	joint_free(delegate->joint);
	*delegate = (struct delegate){ .self = delegate->self };
}

static void check_path(struct delegate *delegate, const struct host_side *host)
{
	const struct sample *own = host->sample;
	const struct usage *all = &delegate->joint->sample.total;
	uint64_t stalled_ns = 0;

	if (own->total.metered_ios > 0)
		delegate->served_ns = own->now_ns;
	for (size_t id = 0; id < host->config->class_count; id++) {
		if (own->classes[id].waited.stalled_ns > stalled_ns)
			stalled_ns = own->classes[id].waited.stalled_ns;
	}
	if (stalled_ns < CUT_OFF_NS || own->now_ns - delegate->served_ns < CUT_OFF_NS)
		delegate->is_cut_off = false;
	else if (CUT_OFF_LATENCIES * all->device_ns < (double)stalled_ns * all->requests)
		delegate->is_cut_off = true;
}

void delegate_observe(struct delegate *delegate, const struct host_side *host,
		      const struct digest *digest)
{
	uint64_t now_ns = host->sample->now_ns;

	if (digest && digest->busy_hosts > (digest->busiest_id == delegate->self.id ? 1 : 0))
		delegate->company_ns = now_ns;
	if (!digest || !delegate->company_ns || now_ns - delegate->company_ns > KEEP_JOINED_NS) {
		if (delegate->joint)
			delegate_free(delegate);
		return;
	}
	if (!delegate->joint || delegate->joint->local_count != host->config->class_count) {
		joint_free(delegate->joint);
		delegate->joint = joint_new(host->config, host->settings);
	}
	joint_observe(delegate->joint, digest, host->sample);
	check_path(delegate, host);
}

static bool is_hungry(const struct host_side *host, size_t id)
{
	const struct appetite *appetite = &host->appetites[id];
	const struct limits_value *limits = &host->limits[id];
	const struct class_config *class = &host->config->classes[id];
	struct rate manual = class->manual_rate;

	/* One that `limit` holds back could not use more. */
	if (manual.per_second > 0 && appetite->used[manual.unit] >= HUNGRY_USE * manual.per_second)
		return false;
	return ratio(appetite->used[RATE_IOPS], (double)limits->max_iops) >= HUNGRY_USE ||
	       ratio(appetite->used[RATE_BYTES], (double)limits->max_bytes_per_second) >=
		       HUNGRY_USE ||
	       (!class->goal_count && appetite->waiting_ios >= HUNGRY_WAITING_IOS);
}

static struct demand demand_of(const struct host_side *host, size_t id)
{
	const struct class_config *class = &host->config->classes[id];
	const struct sample *sample = host->sample;
	struct demand demand = {
		.terms = { class->weight, class->min, class->max, class->goal_count > 0 },
		.per_second =
			usage_scaled(&sample->classes[id].usage, 1 / seconds(sample->duration_ns)),
		.busy_hosts = 1,
		.hungry_hosts = is_hungry(host, id),
	};
	struct usage *usage = &demand.per_second;
	double held_ns = usage->device_ns * fmin(1, ratio(host->held_ns, sample->total.device_ns));

	text_set(demand.class, sizeof(demand.class), "%s", class->name);
	usage->device_ns -= held_ns;
	usage->wait_ns += held_ns;
	if (demand.hungry_hosts == 0)
		memcpy(demand.modest_use, host->appetites[id].used, sizeof(demand.modest_use));
	return demand;
}

/* A gate that enforces nothing must not hold other hosts back either. */
static struct common_opening own_opening(const struct delegate *delegate,
					 const struct host_side *host,
					 const struct governor *governor)
{
	const struct guard *leader = governor->leader;
	struct common_opening opening = {};

	if (!delegate->joint || delegate->is_cut_off || !leader || host->traits.passive ||
	    governor->decision.opening == 0)
		return opening;
	opening.iops = fmax(1, governor->decision.opening);
	opening.latency_ns = guard_bearable_ns(leader);
	opening.leader_iops = governor->decision.leader_iops;
	opening.request_bytes = governor->decision.request_bytes;
	memcpy(opening.host, delegate->self.host, sizeof(opening.host));
	text_set(opening.class, sizeof(opening.class), "%s",
		 host->config->classes[leader->class_id].name);
	opening.id = delegate->self.id;
	return opening;
}

/* FNV-1a. */
static uint64_t mix(uint64_t hash, const char *text)
{
	for (; *text; text++)
		hash = (hash ^ (unsigned char)*text) * UINT64_C(0x100000001b3);
	return hash;
}

/* Of the bands and the `max`. The order in which a band names its classes does not matter. */
static uint64_t fingerprint(const struct host_side *host)
{
	struct rate end = host->settings->max;
	uint64_t hash = 0;
	char text[128];

	for (size_t i = 0; i <= host->config->band_count; i++) {
		const struct band_config *band = i ? &host->config->bands[i - 1] : NULL;
		uint64_t before;

		if (band && !band_applies(band, host->settings))
			continue;
		end = band ? band->up_to : end;
		text_set(text, sizeof(text), "%d %.6g", end.per_second > 0 ? end.unit : 0,
			 end.per_second);
		hash = before = mix(hash, text);
		for (size_t j = 0; band && j < band->share_count; j++) {
			text_set(text, sizeof(text), "%s %.3f", band->shares[j].class,
				 band->shares[j].part / band_whole(band));
			hash += band->shares[j].part > 0 ? mix(before, text) : 0;
		}
	}
	return hash & LAST_ID;
}

void delegate_report(struct delegate *delegate, const struct host_side *host,
		     const struct governor *governor, struct host_report *report)
{
	struct demands *demands = &delegate->demands;

	demands->count = 0;
	demands->is_folded = false;
	for (size_t id = 0; id < host->config->class_count; id++) {
		if (host->appetites[id].used[RATE_IOPS] > 0 &&
		    class_applies(&host->config->classes[id], host->settings)) {
			struct demand demand = demand_of(host, id);

			demands_add(demands, &demand);
		}
	}
	*report = (struct host_report){
		.bands = fingerprint(host),
		.gate = host->gate,
		.cuts_requests = !host->traits.on_packets && !host->traits.keeps_size,
		.opening = own_opening(delegate, host, governor),
		.demands = *demands,
	};
}

static __u64 part_of(const struct delegate *delegate, size_t id, __u64 limit, enum rate_unit unit,
		     const struct class_config *class)
{
	static const struct demand none;
	double part;

	if (!limit)
		return 0;
	part = joint_part(delegate->joint, id, (struct rate){ (double)limit, unit },
			  demands_find(&delegate->demands, class->name) ?: &none);
	return (__u64)fmax(LOWEST_LIMIT, round(part));
}

static void set_limits(const struct delegate *delegate, const struct host_side *host, size_t id)
{
	const struct class_config *class = &host->config->classes[id];
	const struct limits_value *whole = &delegate->joint->limits[id];
	struct limits_value *limits = &host->limits[id];
	__u64 *manual = class->manual_rate.unit == RATE_IOPS ? &limits->max_iops
							     : &limits->max_bytes_per_second;
	__u64 manual_rate = (__u64)fmax(LOWEST_LIMIT, round(class->manual_rate.per_second));

	limits->max_iops = part_of(delegate, id, whole->max_iops, RATE_IOPS, class);
	if (limits->max_iops > CAP_STEP_IOPS && !host->traits.on_packets)
		limits->max_iops =
			(limits->max_iops + CAP_STEP_IOPS / 2) / CAP_STEP_IOPS * CAP_STEP_IOPS;
	limits->max_bytes_per_second =
		part_of(delegate, id, whole->max_bytes_per_second, RATE_BYTES, class);
	limits->share_iops = part_of(delegate, id, whole->share_iops, RATE_IOPS, class);
	limits->served_first = whole->served_first;
	limits->delay_ns = class->manual_delay_ns;
	if (class->manual_rate.per_second > 0 && (!*manual || manual_rate < *manual))
		*manual = manual_rate;
}

/* The opening counts requests of the size that it names, and only the gate can cut them to that. */
static bool needs_cutting(const struct delegate *delegate, const struct appetite *appetite)
{
	return ratio(appetite->used[RATE_BYTES], delegate->opening.request_bytes) >
	       appetite->used[RATE_IOPS] / HUNGRY_USE;
}

/*
 * The caps hold the rates, but in bursts. The gate evens those out, so it closes only on a host
 * where a neighbour wants more than its part. It then stays closed, ready for the next burst.
 */
static void size_gate(struct delegate *delegate, const struct host_side *host)
{
	uint64_t now_ns = host->sample->now_ns;
	bool slows = false;
	double iops = 0, change;

	for (size_t id = 0; id < host->config->class_count; id++) {
		const struct limits_value *limits = &host->limits[id];
		bool is_held = limits->max_iops && (is_hungry(host, id) ||
						    needs_cutting(delegate, &host->appetites[id]));

		slows |= is_held && !limits->served_first;
		iops += is_held ? (double)limits->max_iops : host->appetites[id].used[RATE_IOPS];
	}
	if (slows)
		delegate->slowed_ns = now_ns;
	else
		iops = delegate->host_iops > 0 ? fmax(delegate->host_iops, iops / HUNGRY_USE) : 0;
	change = fabs(ratio(iops, delegate->host_iops) - 1);
	if (lever_main(&host->traits)->unit != OPENING_PACE || change > PACE_JUMP ||
	    (change > PACE_DRIFT && now_ns - delegate->paced_ns > PACE_DRIFT_NS)) {
		delegate->host_iops = iops;
		delegate->paced_ns = now_ns;
	}
}

/* By Little's law, a rate and the latency that the goal can bear make a depth. */
static struct decision gate_setting(const struct delegate *delegate, const struct host_side *host)
{
	double disk_iops = delegate->host_iops * host->sample->busiest_disk_share;
	struct decision decision = {
		.opening = delegate->host_iops,
		.unit = host->traits.on_packets ? OPENING_IOPS : lever_main(&host->traits)->unit,
		.smooth = host->traits.on_packets,
	};

	if (decision.unit == OPENING_DEPTH)
		decision.opening = fmin(
			UINT32_MAX, ceil(disk_iops * delegate->opening.latency_ns / NSEC_PER_SEC));
	else if (decision.unit == OPENING_PACE)
		decision.opening = ceil(disk_iops);
	if (decision.opening > 0 && !host->traits.on_packets && !host->traits.keeps_size)
		decision.request_bytes = (uint32_t)delegate->opening.request_bytes;
	return decision;
}

/* io.cost divides well by itself, and saves up for a burst while a cap holds a class back. */
static void fit_to_pace(const struct delegate *delegate, const struct host_side *host, size_t id)
{
	const struct class_config *class = &host->config->classes[id];
	struct limits_value *limits = &host->limits[id];
	struct pace pace = { .disk_iops = (double)limits->disk_pace_iops,
			     .total_iops = delegate->host_iops,
			     .leader_cost = 1,
			     .goal_ns = (uint64_t)(2 * delegate->opening.latency_ns) };

	if (limits->served_first)
		limits->share_iops = (__u64)ceil(pace_share(&pace, host->appetites[id].usual_iops));
	limits->disk_pace_period_us = pace_period_us(&pace);
	if (!class->goal_count && class->max.per_second == 0 &&
	    class->manual_rate.per_second == 0 && host->settings->max.per_second == 0)
		limits->max_iops = 0;
}

struct decision delegate_allocate(struct delegate *delegate, const struct host_side *host,
				  const struct governor *governor)
{
	const struct common_opening *theirs = &delegate->joint->digest.opening;
	struct common_opening own = own_opening(delegate, host, governor);
	struct decision decision;

	delegate->leads = theirs->id == delegate->self.id || !opening_is_lower(theirs, &own);
	delegate->opening = delegate->leads ? own : *theirs;
	joint_allocate(delegate->joint, &delegate->opening);
	for (size_t id = 0; id < host->config->class_count; id++)
		set_limits(delegate, host, id);
	if (delegate->opening.iops > 0)
		size_gate(delegate, host);
	else
		delegate->host_iops = 0;

	decision = gate_setting(delegate, host);
	for (size_t id = 0; id < host->config->class_count; id++) {
		struct limits_value *limits = &host->limits[id];

		limits->disk_depth_requests =
			decision.unit == OPENING_DEPTH ? (__u32)decision.opening : 0;
		limits->disk_pace_iops =
			decision.unit == OPENING_PACE ? (__u64)decision.opening : 0;
		limits->disk_pace_bytes = 0;
		limits->disk_request_bytes = decision.request_bytes;
		if (limits->disk_pace_iops)
			fit_to_pace(delegate, host, id);
	}
	return decision;
}
