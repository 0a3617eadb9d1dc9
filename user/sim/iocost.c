/*
 * io.cost, for a flat tree of cgroups. Each earns the disk's virtual time by its part of the
 * weights in use, and waits until it can pay for an I/O. So the protected class pays too, and
 * neighbours that start together go on in step. Once in each planning period, those with budget to
 * spare donate weight, and virtual time is sped up for the budget that went unused.
 */
#include "sim/host.h"

/* The kernel's margins, as parts of a period: the least to donate, the least to keep, the aim. */
#define MIN_MARGIN 0.1
#define LOW_MARGIN 0.2
#define TARGET_MARGIN 0.5

/* A cgroup that runs short takes back its weight in steps of this part. */
#define WEIGHT_STEP 0.25

/*
 * The planning timer fires one jiffy late, at 250 Hz, so a period that is sped up makes up for too
 * much. A waiter's timer may be late by a part of the period.
 */
#define JIFFY_NS (4.0 * NSEC_PER_MSEC)
#define TIMER_SLACK 0.01

/* The kernel's weights have 16 bits. */
#define LEAST_PART (1.0 / 65536)

static double period_ns(const struct host *host)
{
	return (double)(host->applied.disk_pace_period_us * NSEC_PER_USEC);
}

static double virtual_now_ns(const struct world *world)
{
	const struct iocost *iocost = &((const struct host *)world->state)->iocost;

	return iocost->virtual_ns + iocost->speed * (double)(world->now_ns - iocost->started_ns);
}

static double part_of(const struct host *host, const struct cgroup *cgroup)
{
	return fmax(LEAST_PART, cgroup->weight_in_use / host->iocost.weights);
}

static void use_weight(struct host *host, struct cgroup *cgroup, double weight)
{
	host->iocost.weights += weight - cgroup->weight_in_use;
	cgroup->weight_in_use = weight;
	if (weight > 0)
		cgroup->last_weight_in_use = weight;
}

static double price_ns(const struct host *host, const struct io *io)
{
	const struct limits_value *disk = &host->applied;
	double requests = fmax(1, ceil(ratio(io->bytes, disk->disk_request_bytes)));

	if (io->op == DISK_FLUSH)
		return 0;
	return ratio(NSEC_PER_SEC * or_else(ratio(io->bytes, disk->disk_pace_bytes), requests),
		     (double)disk->disk_pace_iops);
}

static void charge(struct world *world, struct io *io)
{
	struct host *host = world->state;

	io->cgroup->virtual_ns += price_ns(host, io) / part_of(host, io->cgroup);
	io->cgroup->used_ns += price_ns(host, io);
	block_submit(world, io);
}

static double shortage_ns(const struct world *world, const struct io *io)
{
	const struct host *host = world->state;

	return io->cgroup->virtual_ns + price_ns(host, io) / part_of(host, io->cgroup) -
	       virtual_now_ns(world);
}

static void release(struct world *world, struct cgroup *cgroup);

static void on_retry(struct world *world, void *subject)
{
	struct cgroup *cgroup = subject;

	if (cgroup->retry_ns == world->now_ns)
		release(world, cgroup);
}

static void release(struct world *world, struct cgroup *cgroup)
{
	struct host *host = world->state;

	for (struct io *io; (io = STAILQ_FIRST(&cgroup->waiting));) {
		double wait_ns = shortage_ns(world, io) / host->iocost.speed;
		uint64_t due_ns = world->now_ns +
				  (uint64_t)ceil(fmax(0, wait_ns) + TIMER_SLACK * period_ns(host));

		/* The next period looks at the longer waits again. */
		if (wait_ns >= 1) {
			if (due_ns != cgroup->retry_ns && wait_ns < period_ns(host))
				plan_at(world, due_ns, on_retry, cgroup);
			cgroup->retry_ns = due_ns;
			return;
		}
		STAILQ_REMOVE_HEAD(&cgroup->waiting, line);
		host->iocost.waiting--;
		charge(world, io);
	}
}

/* Budget past the target is thrown away. */
static void trim_budget(struct host *host, struct cgroup *cgroup)
{
	double excess_ns =
		host->iocost.virtual_ns - cgroup->virtual_ns - TARGET_MARGIN * period_ns(host);

	if (excess_ns <= 0)
		return;
	cgroup->virtual_ns += excess_ns;
	host->iocost.lost_ns += excess_ns * part_of(host, cgroup);
}

/* The part of the disk that it keeps, or 0 if it has none to spare. */
static double part_after_donation(struct world *world, struct cgroup *cgroup, double planned_ns)
{
	struct host *host = world->state;
	double margin_ns = host->iocost.virtual_ns - cgroup->virtual_ns, part;
	double usage = cgroup->used_ns / fmin(period_ns(host) + JIFFY_NS,
					      (double)(world->now_ns - cgroup->activated_ns + 1));
	double least = cgroup->weight_in_use < cgroup->weight ? MIN_MARGIN : LOW_MARGIN;

	if (!STAILQ_EMPTY(&cgroup->waiting) || margin_ns < least * period_ns(host))
		return 0;
	trim_budget(host, cgroup);
	part = usage /
	       (1 - TARGET_MARGIN + (host->iocost.virtual_ns - cgroup->virtual_ns) / planned_ns);
	if (part >=
	    cgroup->weight / (host->iocost.weights - cgroup->weight_in_use + cgroup->weight))
		return 0;
	return fmax(LEAST_PART, part);
}

/* Leaves each donor's part in its used_ns, for a moment. */
static void donate(struct world *world, double planned_ns)
{
	struct host *host = world->state;
	struct cgroup *end = host->cgroups + host->cgroup_count;
	double donors_part = 0, others_weight = 0;

	for (struct cgroup *cgroup = host->cgroups; cgroup < end; cgroup++) {
		if (cgroup->weight_in_use == 0)
			continue;
		cgroup->used_ns = part_after_donation(world, cgroup, planned_ns);
		donors_part += cgroup->used_ns;
		others_weight += cgroup->used_ns > 0 ? 0 : cgroup->weight;
	}
	for (struct cgroup *cgroup = host->cgroups; cgroup < end; cgroup++) {
		if (cgroup->weight_in_use > 0 && cgroup->used_ns == 0)
			use_weight(host, cgroup, cgroup->weight);
		else if (cgroup->weight_in_use > 0 && others_weight > 0 && donors_part < 1)
			use_weight(host, cgroup,
				   fmin(cgroup->weight,
					cgroup->used_ns * others_weight / (1 - donors_part)));
		cgroup->used_ns = 0;
	}
}

static void on_period(struct world *world, void *subject)
{
	struct host *host = subject;
	struct iocost *iocost = &host->iocost;
	struct cgroup *end = host->cgroups + host->cgroup_count;
	double planned_ns = virtual_now_ns(world) - iocost->virtual_ns;
	uint64_t started_ns = iocost->started_ns;

	iocost->virtual_ns += planned_ns;
	iocost->started_ns = world->now_ns;
	iocost->is_running = false;
	for (struct cgroup *cgroup = host->cgroups; cgroup < end; cgroup++) {
		if (cgroup->weight_in_use > 0 && !cgroup->under_way &&
		    cgroup->active_ns < started_ns) {
			trim_budget(host, cgroup);
			use_weight(host, cgroup, 0);
		}
		iocost->is_running |= cgroup->weight_in_use > 0;
	}
	if (!iocost->is_running) {
		iocost->lost_ns = iocost->weights = 0;
		return;
	}
	donate(world, planned_ns);
	iocost->speed = 1 + fmin(1, iocost->lost_ns / period_ns(host));
	iocost->lost_ns = clamp(iocost->lost_ns - period_ns(host), 0, period_ns(host));
	for (struct cgroup *cgroup = host->cgroups; cgroup < end; cgroup++)
		release(world, cgroup);
	plan(world, period_ns(host) + JIFFY_NS, on_period, host);
}

static void activate(struct world *world, struct cgroup *cgroup)
{
	struct host *host = world->state;
	struct iocost *iocost = &host->iocost;

	if (!iocost->is_running) {
		iocost->is_running = true;
		iocost->started_ns = world->now_ns;
		iocost->speed = 1;
		plan(world, period_ns(host) + JIFFY_NS, on_period, host);
	}
	cgroup->virtual_ns = virtual_now_ns(world) - TARGET_MARGIN * period_ns(host);
	cgroup->activated_ns = world->now_ns;
	use_weight(host, cgroup,
		   fmin(cgroup->weight, or_else(cgroup->last_weight_in_use, INFINITY)));
}

void iocost_submit(struct world *world, struct io *io)
{
	struct host *host = world->state;
	struct cgroup *cgroup = io->cgroup;

	cgroup->under_way++;
	if (price_ns(host, io) == 0) {
		block_submit(world, io);
		return;
	}
	cgroup->active_ns = world->now_ns;
	if (cgroup->weight_in_use == 0)
		activate(world, cgroup);
	if (shortage_ns(world, io) > -LOW_MARGIN * period_ns(host)) {
		do {
			use_weight(host, cgroup,
				   fmin(cgroup->weight,
					cgroup->weight_in_use + WEIGHT_STEP * cgroup->weight));
		} while (shortage_ns(world, io) > 0 && cgroup->weight_in_use < cgroup->weight);
	}
	STAILQ_INSERT_TAIL(&cgroup->waiting, io, line);
	host->iocost.waiting++;
	if (STAILQ_FIRST(&cgroup->waiting) == io)
		release(world, cgroup);
}

void iocost_freeze(struct world *world)
{
	struct host *host = world->state;

	for (size_t i = 0; i < host->cgroup_count; i++) {
		struct cgroup *cgroup = &host->cgroups[i];
		struct io *first = STAILQ_FIRST(&cgroup->waiting);

		for (struct io *io; first && (io = STAILQ_NEXT(first, line));) {
			STAILQ_REMOVE(&cgroup->waiting, io, io, line);
			STAILQ_INSERT_TAIL(&host->frozen_out, io, line);
			cgroup->under_way--;
			host->iocost.waiting--;
		}
	}
}
