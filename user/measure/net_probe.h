/* The BPF programs for network storage, and the connections that they follow. */
#pragma once

#include "measure/probe.h"
#include "network.h"

struct route {
	uint32_t unit;
	uint32_t initiator_id;
};

/* A connection, as BPF is told of it. The first route also takes the units that have none. */
struct routing {
	struct connection_key key;
	struct connection_setup setup;
	struct route *routes;
	size_t route_count;
};

enum requests {
	REQUESTS_ALL,
	REQUESTS_READS,
	REQUESTS_COMMITS,
};

struct net_probe {
	struct network_bpf *skeleton; /* NULL until it is loaded */
	struct routing *routings;     /* in the order of their keys */
	size_t routing_count;
	uint32_t last_id;		/* of connections and initiators */
	uint32_t ingress_id, egress_id; /* of the programs */
	uint32_t mark_id;
	int initiators_fd;
	int stats_fd;
	int commits_fd;
};

/* It shares the probe's limits and wake-ups. */
int net_probe_load(struct net_probe *net_probe, const struct probe *probe);
void net_probe_free(struct net_probe *net_probe);
int net_probe_pin(const struct net_probe *net_probe, const char *folder);

/* Takes the malloc'd routings over, and gives each its id. One that is unchanged keeps its state.
 */
int net_probe_set_routings(struct net_probe *net_probe, struct routing *routings, size_t count);

/* After a reload, a class's id may be another's. Each connection still keeps its order. */
void net_probe_forget_backlogs(const struct net_probe *net_probe);

/* The age of an initiator's oldest request that has no response yet, or 0. */
uint64_t net_probe_oldest_ns(const struct net_probe *net_probe, uint32_t initiator_id,
			     enum requests which, uint64_t now_ns);

/* When the last packet that is being held leaves. */
uint64_t net_probe_last_departure_ns(const struct net_probe *net_probe);
