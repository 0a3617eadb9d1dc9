/*
 * Chooses the host that sums a resource's reports. The lease is the last message on a subject of a
 * JetStream stream, and the server accepts a new one only from a host that knows the last. Its
 * holder renews it; another host takes it once that has not happened for a while by its own clock.
 */
#pragma once

#include "cluster/nats.h"

/* How often to call lease_tend(). */
#define RENEWAL_NS (250 * NSEC_PER_MSEC)

struct lease {
	bool is_mine;
	uint64_t sequence; /* of the last message seen; 0 for none */
	uint64_t seen_ns;  /* when that one was first seen */
	uint64_t rest_until_ns;
};

int lease_context(natsConnection *connection, jsCtx **context);

/* Another host's lease is looked at only once in each term. */
bool lease_is_due(const struct lease *lease);

/* Renews the lease, or takes it if it has lapsed. If JetStream cannot tell, is_mine stays. */
int lease_tend(struct lease *lease, jsCtx *context, const char *subject, uint64_t own_id);
