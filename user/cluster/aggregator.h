/* What the holder of a resource's lease keeps: each host's last report, to sum into digests. */
#pragma once

#include "cluster/message.h"

struct aggregator {
	struct aggregator_entry *entries; /* by rising id */
	size_t count;
	uint64_t listed_id; /* the last digest's list of peers went up to here */
};

/* own_id is the holder's. A report with a fault changes nothing. */
enum fault aggregator_take(struct aggregator *aggregator, const struct host_report *report,
			   uint64_t own_id, uint64_t now_ns);

/* Forgets the hosts that have fallen silent, and fills in all but the author. */
void aggregator_sum(struct aggregator *aggregator, uint64_t now_ns, struct digest *digest);

void aggregator_clear(struct aggregator *aggregator);
