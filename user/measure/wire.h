/* The BPF programs for network storage, and the connections that they follow. */
#pragma once

#include "measure/probe.h"
#include "network.h"

struct route {
	uint32_t unit;
	uint32_t initiator_id;
};

/* A connection, as BPF is told of it. The first route also takes the units that have none. */
struct link {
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

struct wire {
	struct network_bpf *skeleton; /* NULL until it is loaded */
	struct link *links;	      /* in the order of their keys */
	size_t link_count;
	uint32_t last_id;		/* of connections and initiators */
	uint32_t ingress_id, egress_id; /* of the programs */
	uint32_t mark_id;
	int initiators_fd;
	int stats_fd;
	int commits_fd;
};

/* It shares the probe's limits and wake-ups. */
int wire_load(struct wire *wire, const struct probe *probe);
void wire_free(struct wire *wire);
int wire_pin(const struct wire *wire, const char *folder);

/* Takes the malloc'd links over, and gives each its id. One that is unchanged keeps its state. */
int wire_set_links(struct wire *wire, struct link *links, size_t count);

/* After a reload, a class's id may be another's. Each connection still keeps its order. */
void wire_forget_backlogs(const struct wire *wire);

/* The age of an initiator's oldest request that has no response yet, or 0. */
uint64_t wire_oldest_ns(const struct wire *wire, uint32_t initiator_id, enum requests which,
			uint64_t now_ns);

/* When the last packet that is being held leaves. */
uint64_t wire_last_departure_ns(const struct wire *wire);
