/*
 * A host, simulated I/O by I/O. An I/O passes its class's caps, then io.cost, then the block
 * layer, which cuts it into requests for the storage. Its answer is held back by its class's delay.
 */
#pragma once

#include "sim/agenda.h"
#include "sim/disk.h"
#include "sim/world.h"

STAILQ_HEAD(io_line, io);
STAILQ_HEAD(request_line, request);

struct io {
	TAILQ_ENTRY(io) age;
	STAILQ_ENTRY(io) line;
	struct sender *sender;
	struct cgroup *cgroup;
	enum disk_op op;
	uint32_t bytes;
	uint64_t offset_bytes;
	uint64_t submitted_ns;
	uint64_t wait_ns;
	double turn_ns;	 /* what `packets` has charged for it already; negative if nothing */
	size_t requests; /* that are not done */
};

struct request {
	struct disk_request disk;
	STAILQ_ENTRY(request) line;
	struct request *next_made;
	struct io *io;
	uint64_t dispatched_ns;
};

/* One class's way through the gates. */
struct lane {
	size_t class_id;
	TAILQ_HEAD(, io) under_way; /* oldest first */
	struct io_line capped;
	double cap_free_ns; /* when its caps have paid for what they let through */
	uint64_t retry_ns;  /* when its caps next let one through */
	struct request_line ready;
	double virtual_time; /* requests sent, each over its share */
	size_t cgroup_count;
	bool commits; /* one of its workloads does */
};

/* As io.cost sees it. Its virtual time is the time of the whole disk that it has spent. */
struct cgroup {
	struct lane *lane;
	struct io_line waiting;
	double virtual_ns;
	double used_ns; /* in this planning period */
	double weight;
	double weight_in_use; /* what it has not donated; 0 while it is inactive */
	double last_weight_in_use;
	size_t under_way;
	uint64_t sent_ns;
	uint64_t active_ns;
	uint64_t activated_ns;
	uint64_t retry_ns;
};

struct sender {
	struct workload *workload;
	struct lane *lane;
	struct cgroup *cgroups;
	size_t next_cgroup;
	size_t wanted_clients;
	size_t under_way; /* I/Os, and clients that think */
	uint64_t offset_bytes;
};

struct iocost {
	double virtual_ns; /* at the start of the planning period */
	uint64_t started_ns;
	double speed;	 /* of virtual time */
	double lost_ns;	 /* budget that went unused, and is made up for */
	double weights;	 /* in use */
	bool is_running; /* its timer */
	size_t waiting;
};

struct host {
	struct agenda agenda;
	struct sender *senders;
	struct lane *lanes;
	size_t lane_count;
	struct cgroup *cgroups;
	size_t cgroup_count;
	struct io_line spare_ios;
	struct request_line spare_requests;
	struct request *last_made;

	struct limits_value applied; /* the disk's settings, which take a freeze to change */
	unsigned int freezes;	     /* still to come, with the present one */
	bool is_thawing;
	struct io_line frozen_out;
	struct iocost iocost;
	size_t ready_requests;
	size_t device_requests;
	double virtual_time;

	struct disk *disk; /* NULL for servers behind a queue */
	uint64_t disk_due_ns;
	struct request_line unserved;
	size_t busy_servers;
};

static inline void plan_at(struct world *world, uint64_t at_ns,
			   void (*happen)(struct world *, void *), void *subject)
{
	struct host *host = world->state;

	agenda_add(&host->agenda, (struct event){ at_ns, happen, subject });
}

static inline void plan(struct world *world, double after_ns,
			void (*happen)(struct world *, void *), void *subject)
{
	plan_at(world, world->now_ns + (uint64_t)ceil(after_ns), happen, subject);
}

/* Each stage hands an I/O to the next. */
void caps_submit(struct world *world, struct io *io, bool is_first);
void block_enter(struct world *world, struct io *io);
void iocost_submit(struct world *world, struct io *io);
void block_submit(struct world *world, struct io *io);
void storage_submit(struct world *world, struct request *request);
void block_complete(struct world *world, struct request *request);
void host_complete(struct world *world, struct io *io);

/* After the limits or the scripts may have changed. */
void caps_update(struct world *world);
void block_update(struct world *world);
void storage_update(struct world *world);

/* Lets the first waiting I/O of each cgroup finish its wait, and gives up the others. */
void iocost_freeze(struct world *world);

void storage_start(struct world *world);
