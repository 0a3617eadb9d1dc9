/*
 * The two messages of a cluster. Each host sends a report on each resource, and the holder of that
 * resource's lease sends a digest of them all. Neither grows with the number of hosts.
 */
#pragma once

#include "cluster/load.h"

#define MESSAGE_VERSION 1
#define MAX_MESSAGE_BYTES 65536

/* Ids have 53 bits, which every reader of JSON keeps whole. */
#define LAST_ID ((UINT64_C(1) << 53) - 1)

/* A digest lists so many hosts, and the next one goes on from there. */
#define PEERS_PER_DIGEST 8

#define MAX_HOSTS 16384

/* A busy host reports, and the holder sums, this often. */
#define ROUND_NS (100 * NSEC_PER_MSEC)

/* A host with nothing to say reports this often. */
#define HEARTBEAT_NS (400 * NSEC_PER_MSEC)

/* A host is forgotten after this long without a report. */
#define REPORT_LIFE_NS (1500 * NSEC_PER_MSEC)

/* This outlasts a change of the lease's holder. */
#define DIGEST_LIFE_NS (2500 * NSEC_PER_MSEC)

enum fault {
	FAULT_NONE,
	FAULT_MALFORMED,
	FAULT_STALE,
	FAULT_ABSURD,
	FAULTS,
};

const char *fault_name(enum fault fault);

struct author {
	uint64_t id; /* drawn when its daemon starts */
	char host[MAX_NAME_BYTES + 1];
	uint64_t sent_ms; /* on its own clock, and only ever compared with that clock */
};

/* A goal's wish for the whole resource, in units that every gate can be set from. */
struct common_opening {
	double iops;	   /* 0 when the gate is open */
	double latency_ns; /* in the device; times a rate, it gives a depth */
	double leader_iops;
	double request_bytes;
	uint64_t id; /* of the host whose goal it is */
	char host[MAX_NAME_BYTES + 1];
	char class[MAX_NAME_BYTES + 1];
};

static inline bool opening_is_lower(const struct common_opening *a, const struct common_opening *b)
{
	return a->iops > 0 && (b->iops == 0 || a->iops < b->iops);
}

struct host_report {
	struct author author;
	struct author heard; /* of its last digest; all 0 if that is long ago */
	uint64_t bands;	     /* a fingerprint */
	enum gate_kind gate;
	bool cuts_requests;
	struct common_opening opening;
	struct class_loads class_loads;
};

struct peer {
	uint64_t id;
	char host[MAX_NAME_BYTES + 1];
	uint64_t age_ms; /* of its last report */
	uint64_t bands;
	enum gate_kind gate;
	double iops;
};

struct digest {
	struct author author;
	uint64_t hosts;
	uint64_t busy_hosts;
	uint64_t busiest_id; /* the host with most of the load that has no goal */
	enum gate_kind gate; /* that host's */
	bool cuts_requests;  /* its gate can */
	bool bands_differ;
	struct common_opening opening; /* the lowest */
	struct class_loads class_loads;

	/* All the hosts whose ids are above the one, up to the other. */
	uint64_t after_id, through_id;
	struct peer peers[PEERS_PER_DIGEST];
	size_t peer_count;
};

/* Both give malloc'd text. */
char *report_encode(const struct host_report *report);
char *digest_encode(const struct digest *digest);

/* After a fault, what they have filled in means nothing. */
enum fault report_decode(const char *text, size_t length, struct host_report *report);
enum fault digest_decode(const char *text, size_t length, struct digest *digest);
