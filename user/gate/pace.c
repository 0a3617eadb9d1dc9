/*
 * The gate `pace`: io.cost with every request at the same price and its own feedback pinned, which
 * makes it release requests at an even rate.
 */
#include <errno.h>
#include <string.h>
#include <sys/utsname.h>
#include <time.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "gate/gate.h"

/*
 * io.cost plans in periods of twice its latency target, even when no percentile is set. A neighbour
 * that starts runs at twice the rate for about three periods, so a period should be short. But
 * io.cost takes its timer to be exact, and in a period of under two jiffies admits well over its
 * model.
 */
#define SHORTEST_PLAN_NS (8 * NSEC_PER_MSEC)
#define FEWEST_PLAN_JIFFIES 2

/* So fast that a request's size adds nothing to its price. */
#define FREE_BYTES_PER_SECOND (1ULL << 40)

/* Leaves room for the weight of 100 that a new cgroup starts with. */
#define HEAVIEST_WEIGHT 1000

/*
 * Later kernels than 6.1 freeze the queue for each write to io.cost's settings, which empties it.
 */
static void pace_adapt(struct gate_traits *traits)
{
	struct utsname host;

	traits->keeps_backlog = uname(&host) == 0 && strverscmp(host.release, "6.2") < 0;
}

static unsigned long long latency_target_us(void)
{
	struct timespec jiffy = {};
	uint64_t plan_ns;

	clock_getres(CLOCK_MONOTONIC_COARSE, &jiffy);
	plan_ns = FEWEST_PLAN_JIFFIES * (uint64_t)jiffy.tv_nsec;
	return (plan_ns > SHORTEST_PLAN_NS ? plan_ns : SHORTEST_PLAN_NS) / NSEC_PER_USEC / 2;
}

static int pace_check(const struct site *site)
{
	if (site->hierarchy->v1)
		return fail(-ENOTSUP, "io.cost needs cgroup v2");
	if (!file_exists(site->hierarchy->root, "io.cost.qos"))
		return fail(-ENOTSUP, "the kernel has no io.cost");
	for (size_t i = 0; i < site->storage->disk_count; i++) {
		if (!site->storage->devices[i].has_requests)
			return fail(-ENOTSUP, "%s has no request queue",
				    site->storage->devices[i].name);
	}
	return 0;
}

/* Both values are written as the kernel prints them, so that the journal knows them again. */
static int pace_disk(const struct site *site, const struct device *disk)
{
	const char *root = site->hierarchy->root;
	struct setting model = { SETTING_DEVICE_LINE, root, "io.cost.model", disk->number_text,
				 "ctrl=auto" };
	struct setting qos = { SETTING_DEVICE_LINE, root, "io.cost.qos", disk->number_text,
			       "enable=0 ctrl=auto" };
	unsigned long long iops = site->limits->disk_pace_iops, target_us = latency_target_us();
	AUTO_FREE char *prices = must_format(
		"ctrl=user model=linear rbps=%llu rseqiops=%llu rrandiops=%llu wbps=%llu wseqiops=%llu wrandiops=%llu",
		FREE_BYTES_PER_SECOND, iops, iops, FREE_BYTES_PER_SECOND, iops, iops);
	AUTO_FREE char *pinned = must_format(
		"enable=1 ctrl=user rpct=0.00 rlat=%llu wpct=0.00 wlat=%llu min=100.00 max=100.00",
		target_us, target_us);
	int err = journal_set(site->journal, &model, prices);

	return err ? err : journal_set(site->journal, &qos, pinned);
}

static int pace_hold(const struct site *site)
{
	static const struct weight_scheme weights = { "io.weight", HEAVIEST_WEIGHT, 0 };
	int err = 0;

	if (!site->limits->disk_pace_iops)
		return 0;
	for (size_t i = 0; !err && i < site->storage->disk_count; i++)
		err = pace_disk(site, &site->storage->devices[i]);
	return err ? err : weights_apply(site, &weights);
}

const struct gate pace_gate = {
	.kind = GATE_PACE,
	.traits = {
		.unit = OPENING_PACE,
		.settle_ns = 200 * NSEC_PER_MSEC,
		.window_ns = 100 * NSEC_PER_MSEC,
		.stalls = true,
	},
	.adapt = pace_adapt,
	.check = pace_check,
	.hold = pace_hold,
};
