/* io.cost as a lever: with one price, and its own feedback pinned, it lets requests go evenly. */
#include <errno.h>
#include <string.h>
#include <sys/utsname.h>
#include <time.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "gate/gate.h"

/* io.cost takes its timer to be exact, and in a shorter period admits well over its model. */
#define FEWEST_PLAN_JIFFIES 2

/* The kernel's greatest, so that a crowd's small weights can still differ. */
#define HEAVIEST_WEIGHT 10000

/* io.cost plans in periods of twice its latency target, even when no percentile is set. */
static unsigned long long latency_target_us(uint64_t period_us)
{
	struct timespec jiffy = {};
	uint64_t least_us;

	clock_getres(CLOCK_MONOTONIC_COARSE, &jiffy);
	least_us = FEWEST_PLAN_JIFFIES * (uint64_t)jiffy.tv_nsec / NSEC_PER_USEC;
	return (period_us > least_us ? period_us : least_us) / 2;
}

int iocost_check(const struct site *site)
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

/* Later kernels than 6.1 freeze the queue for each write to io.cost's settings. */
void iocost_adapt_lever(struct lever *rate, const struct site *site)
{
	struct utsname host;

	rate->stalls = uname(&host) || strverscmp(host.release, "6.2") >= 0;
	if (iocost_check(site))
		*rate = (struct lever){};
}

/*
 * Both values are written as the kernel prints them, so that the journal knows them again. A rate
 * of 0 has no price.
 */
static int price_disk(const struct site *site, const struct device *disk)
{
	const char *root = site->hierarchy->root;
	struct setting model = { SETTING_DEVICE_LINE, root, "io.cost.model", disk->number_text,
				 "ctrl=auto" };
	struct setting qos = { SETTING_DEVICE_LINE, root, "io.cost.qos", disk->number_text,
			       "enable=0 ctrl=auto" };
	const struct limits_value *limits = site->limits;
	unsigned long long bytes = limits->disk_pace_iops * limits->disk_pace_bytes;
	unsigned long long iops = bytes ? 0 : limits->disk_pace_iops;
	unsigned long long target_us = latency_target_us(limits->disk_pace_period_us);
	AUTO_FREE char *prices = must_format(
		"ctrl=user model=linear rbps=%llu rseqiops=%llu rrandiops=%llu wbps=%llu wseqiops=%llu wrandiops=%llu",
		bytes, iops, iops, bytes, iops, iops);
	AUTO_FREE char *pinned = must_format(
		"enable=1 ctrl=user rpct=0.00 rlat=%llu wpct=0.00 wlat=%llu min=100.00 max=100.00",
		target_us, target_us);
	int err = journal_set(site->journal, &model, prices);

	return err ? err : journal_set(site->journal, &qos, pinned);
}

int iocost_hold(const struct site *site)
{
	static const struct weight_scheme weights = { "io.weight", HEAVIEST_WEIGHT, 0, true };
	int err = 0;

	if (!site->limits->disk_pace_iops)
		return 0;
	for (size_t i = 0; !err && i < site->storage->disk_count; i++)
		err = price_disk(site, &site->storage->devices[i]);
	return err ? err : weights_apply(site, &weights);
}
