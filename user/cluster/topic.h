/*
 * One resource's conversation: what this host has to say and when, and what it has heard. It knows
 * nothing of NATS, and is given the time.
 */
#pragma once

#include "cluster/aggregator.h"

struct known_peer {
	struct peer peer;
	uint64_t listed_ns;
};

struct topic {
	char name[MAX_NAME_BYTES + 1];

	struct host_report report;
	bool has_report;
	bool has_news;
	uint64_t valid_until_ns;
	uint64_t reported_ns;

	struct digest digest;
	uint64_t heard_ns;	  /* 0 for never */
	struct known_peer *peers; /* by rising id */
	size_t peer_count;

	bool holds_lease;
	struct aggregator aggregator;
	uint64_t digest_due_ns;
};

void topic_free(struct topic *topic);

/* The report is repeated until the given time. After that the host says that it asks nothing. */
void topic_post(struct topic *topic, const struct host_report *report, uint64_t valid_until_ns);

/* When one of the next two will have a message. */
uint64_t topic_due_ns(const struct topic *topic);

/* Both give a malloc'd message, or NULL if none is due. */
char *topic_next_report(struct topic *topic, const struct author *self, uint64_t now_ns);
char *topic_next_digest(struct topic *topic, const struct author *self, uint64_t now_ns);

enum fault topic_take_digest(struct topic *topic, const struct digest *digest, uint64_t now_ns);

/* NULL if the last one is too old to act on. */
const struct digest *topic_digest(const struct topic *topic, uint64_t now_ns);

/* Whether the digests have stopped for long enough that this host should look at the lease. */
bool topic_needs_candidate(const struct topic *topic, uint64_t own_id, uint64_t now_ns);

/* Once the reports come in. Digests begin when every host has had time to send one. */
void topic_start_summing(struct topic *topic, uint64_t now_ns);
void topic_stop_summing(struct topic *topic);

struct transport_health {
	bool is_connected;
	uint64_t sent, received;
	uint64_t sent_bytes, received_bytes;
	uint64_t ignored[FAULTS];
};
