/* One resource's loop: measure, control, allocate, gate. */
#pragma once

#include "allocate/allocator.h"
#include "base/worker.h"
#include "cluster/delegate.h"
#include "control/resync.h"
#include "gate/gate.h"
#include "measure/census.h"
#include "measure/source.h"
#include "resource/state.h"

/* Where a resource's device was found. Empty if it is gone. */
struct place {
	struct storage storage;
	char *mark;
};

/* What a resource that starts in a running daemon takes over. */
struct legacy {
	struct resource *resource; /* the old one on the same storage, or NULL */
	const size_t *class_ids;   /* each class's old id, or NEW_CLASS */
};

struct resource {
	const struct config *config; /* the seating's view: the class ids below are seats */
	const struct resource_config *settings;
	struct census *census;
	struct seating seating;
	struct storage storage;
	char *mark;	/* see storage_mark() */
	bool is_gone;	/* its device is; the storage is then empty */
	bool is_paused; /* no round of the gate may start */
	bool is_client; /* the storage is another host's */
	bool is_exported;
	bool names_initiators;
	bool prefers_packets;
	uint64_t lease_ends_ns;
	char network_error[256];
	struct source source;
	struct sample sample;	   /* the last period's */
	struct gate_traits traits; /* of its gate, on this storage */
	struct governor governor;
	struct allocator allocator;
	struct decision in_force;  /* on this host: the governor's, or its part of all hosts' */
	struct link *link;	   /* NULL without a cluster */
	struct delegate *delegate; /* NULL until a period with one */
	struct resync resync;
	enum state state;
	enum state logged_state;
	uint64_t state_since_ns;
	uint64_t state_seen_ns[STATES];
	uint64_t last_io_ns;
	uint64_t *newcomers; /* the ids of cgroups that have had their first I/O here */
	size_t newcomer_count;
	struct limits_value *applied; /* in the gate's last round */
	uint64_t applied_ns;
	bool tree_is_stale;
	bool is_quiet; /* no class has a limit, and the limits map says so */
	bool had_caps;
	bool cap_is_pending;
	bool cannot_publish;
	bool cannot_limit_array;

	/* While the worker is busy, it alone may write these. */
	struct worker worker;
	const struct gate *gate;
	struct tree tree;
	struct journal journal;
	struct limits_value *limits; /* by class id */
	struct array_limit array_limit;
	char apply_error[256]; /* empty if the last round worked */
	bool journal_is_full;

	char gate_error[256]; /* the loop's copy of that, or of network_error */
	char gate_reason[512];
};

/* Takes the place over, and changes nothing. */
void resource_init(struct resource *resource, const struct config *config, size_t index,
		   struct place *place);

int resource_choose_gate(struct resource *resource, struct census *census,
			 const struct exports *exports, const char *journal_folder);

/* legacy is NULL at the daemon's start. */
int resource_start(struct resource *resource, const struct probe *probe,
		   const struct legacy *legacy, uint64_t now_ns);

/* Its gate is open, and the next period will not close it. */
bool resource_is_calm(const struct resource *resource);

/* Among hundreds, a step mostly waits for memory. This starts to fetch what the next one needs. */
void resource_prefetch(const struct resource *resource);

void resource_step(struct resource *resource, uint64_t now_ns);

/* NULL unless it is steered together with other hosts. */
static inline struct joint *resource_joint(const struct resource *resource)
{
	return resource->delegate ? resource->delegate->joint : NULL;
}

/* Logs it if it is new. Empty for none. */
void resource_set_network_error(struct resource *resource, const char *error);

void resource_cgroups_changed(struct resource *resource);

/* After `limit` has changed a class of the whole configuration, or given its id a new meaning. */
void resource_class_changed(struct resource *resource, size_t class_id);

/* Whether it has nothing to do until the next I/O or change of cgroups. */
bool resource_can_sleep(const struct resource *resource);

/* Starts the period that the first I/O after a sleep belongs to. */
void resource_wake(struct resource *resource, uint64_t now_ns);

/* Puts every setting back. */
int resource_free(struct resource *resource);
