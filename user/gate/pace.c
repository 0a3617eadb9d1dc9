/* The gate `pace`: a rate under io.cost, and a depth beneath it where the disk allows. */
#include "gate/gate.h"

static void adapt(struct gate_traits *traits, const struct site *site, bool is_auto)
{
	iocost_adapt_lever(&traits->rate, site);
	traits->prefers_rate = !is_auto;
	if (!depth_gate.check(site))
		traits->depth = depth_gate.traits.depth;
	else if (depth_by_tags_is_safe(site))
		traits->depth = (struct lever)TAGS_LEVER;
}

static int hold(const struct site *site)
{
	return depth_hold(site) ?: iocost_hold(site);
}

const struct gate pace_gate = {
	.kind = GATE_PACE,
	.needs = "cgroup v2, io.cost and a driver with requests",
	.traits.rate = IOCOST_LEVER,
	.adapt = adapt,
	.check = iocost_check,
	.hold = hold,
};
