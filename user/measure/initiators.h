/* One resource's initiators: their classes, and their I/O. On a client they are its servers. */
#pragma once

#include "control/writer.h"
#include "measure/net_probe.h"
#include "measure/recent.h"
#include "network/sessions.h"

/* A network shows no writeback. */
#define WIRE_KINDS IO_WRITEBACK

struct initiator {
	uint32_t id;
	size_t class_id;
	enum protocol protocol;
	bool is_server;
	struct in6_addr address;
	struct in6_addr own_address;
	char name[INITIATOR_NAME_BYTES]; /* empty if unknown */
	struct strings volumes;
	size_t connections; /* 0 for one that has logged out */
	uint64_t joined_ns;
	uint64_t seen_ns;
	struct stats_value totals[WIRE_KINDS]; /* as last read */
	struct stats_value period[WIRE_KINDS];
	struct stats_value commit_totals;
	struct stats_value commits; /* in the period */
	struct recent recent;
	struct writer writer;
	bool writes_heavily;
};

struct initiator_table {
	struct net_probe *net_probe; /* NULL until the daemon follows connections */
	const struct config *config; /* the whole one, whose class ids it uses */
	const struct resource_config *resource;
	uint32_t resource_id;
	struct initiator *items;
	size_t count;
	double goal_latency_ns; /* in the storage, when a class with a goal last had I/O */
	bool has_grown;		/* by an initiator; the caller clears it */
	bool has_changed;	/* the class of one; the same */
};

/* A roll call: between its start and its end, each connection that is there answers. */
void initiators_begin_update(struct initiator_table *initiators);
struct initiator *initiators_find_or_add(struct initiator_table *initiators,
					 const struct session *session, const struct volume *volume,
					 uint64_t now_ns);
void initiators_end_update(struct initiator_table *initiators, uint64_t now_ns);

/* After a change of the classes. */
void initiators_classify(struct initiator_table *initiators);

/*
 * Reads each initiator's period. Under `auto`, that can change its class. disk_latency_ns is that
 * of the disks' requests in the same period, or 0.
 */
void initiators_read(struct initiator_table *initiators, double disk_latency_ns, uint64_t now_ns,
		     uint64_t duration_ns);

bool initiators_has(const struct initiator_table *initiators, size_t class_id);

/* Adds a class's period to sums, by kind. */
void initiators_sum(const struct initiator_table *initiators, size_t class_id,
		    struct stats_value *sums);

void initiators_sum_commits(const struct initiator_table *initiators, size_t class_id,
			    struct stats_value *sum);

/* The age of the class's oldest request under way that its goals cover, or 0. */
uint64_t initiators_oldest_ns(const struct initiator_table *initiators, size_t class_id,
			      uint64_t now_ns);

/* The same for its commits. */
uint64_t initiators_oldest_commit_ns(const struct initiator_table *initiators, size_t class_id,
				     uint64_t now_ns);

void initiators_free(struct initiator_table *initiators);

/* Under any configuration. */
size_t initiator_class_id(const struct initiator *initiator, const struct config *config,
			  const struct resource_config *resource);

/* As initiator_pattern_match(). */
int initiator_closeness(const struct initiator *initiator, const char *pattern);

/* Its iSCSI name, or else its address. The caller frees it. */
char *initiator_label(const struct initiator *initiator);
