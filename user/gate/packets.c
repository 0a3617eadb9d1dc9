/*
 * The gates `packets` and `delay`. The program at tc egress reads the limits map itself, so there
 * is nothing to carry; daemon/network.c keeps it attached, and its lease fresh.
 */
#include <errno.h>

#include "base/log.h"
#include "controller/controller.h"
#include "gate/gate.h"

static int packets_check(const struct site *site)
{
	if (!site->networked)
		return fail(-ENOTSUP,
			    "this host neither exports the device nor reaches it over a network");
	return 0;
}

const struct gate packets_gate = {
	.kind = GATE_PACKETS,
	.traits = { .rate = { .unit = OPENING_IOPS, .least = 1, .smooth = true },
		    .on_packets = true },
	.check = packets_check,
};

const struct gate delay_gate = {
	.kind = GATE_DELAY,
	.traits = { .depth = { .unit = OPENING_DELAY, .least = MIN_OPENING }, .on_packets = true },
	.check = packets_check,
};
