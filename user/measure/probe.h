/* The BPF programs and their maps: loading, attaching and pinning. */
#pragma once

#include "config/config.h"
#include "maps.h"
#include "measure/cgroup_loads.h"
#include "measure/commits.h"
#include "measure/map.h"
#include "measure/volumes.h"

/* What the maps are sized for. */
struct room {
	size_t resources;
	size_t devices;
	size_t classes;
};

struct probe {
	struct room room;
	struct block_bpf *skeleton;
	struct ring_buffer *wakeups;
	struct alarm *alarms;	 /* by resource; shared with BPF */
	struct readout *readout; /* the same */
	void (*on_news)(void *context, const struct news *news);
	void *context;
	struct commit_hooks commit_hooks;
	struct volume_maps volumes;
	struct cgroup_loads *cgroup_loads;
	int stats_fd;
	int commit_stats_fd;
	int senders_fd;
	int limits_fd;
	int devices_fd;
	int members_fd;
	int alarms_fd;
	int wakeups_fd;
};

/* Set on_news and context first. */
int probe_attach(struct probe *probe, const struct config *config, size_t device_count);
void probe_detach(struct probe *probe);

/* Fails if the maps are too small for another configuration. */
int probe_check_room(const struct probe *probe, const struct config *config, size_t device_count);

/* After class ids have changed their meaning: what is in flight now is not counted. */
void probe_renumber(const struct probe *probe);

/* Has BPF fill in `cgroup_loads`, with paths from the folder where the hierarchy is mounted. */
int probe_count_cgroups(const struct probe *probe, const char *root);

/* After a change to `devices` or `members`, since BPF remembers what it found there. */
void probe_reclassify(const struct probe *probe);

/* Fills in the entries that probe->readout asks for, and clears its counts. */
void probe_readout(const struct probe *probe);

/* A readout of one entry. It lasts until the next readout; NULL if the entry is missing. */
struct stats_value *probe_read_stats(const struct probe *probe, const struct stats_key *key);

/*
 * When the class submitted its oldest I/O in flight that its goals cover, between the two times.
 * Those that the kernel has ended unseen are dropped, and leave in_flight_ios.
 */
uint64_t probe_earliest_ns(const struct probe *probe, uint32_t resource_id, size_t class_id,
			   uint64_t after_ns, uint64_t now_ns);

static inline int probe_stats_fd(const struct probe *probe, enum io_kind kind)
{
	return kind == IO_COMMIT ? probe->commit_stats_fd : probe->stats_fd;
}

int probe_pin(const struct probe *probe, const char *folder);

/* Their names cannot be an instance's. */
#define PINNED_MAPS "stats limits initiators initiator_stats"

/* Also removes the folder, if that leaves it empty. */
void probe_unpin(const char *folder);

/* The descriptor is readable when BPF has news; probe_drain() then calls on_news. */
int probe_wake_fd(const struct probe *probe);
void probe_drain(struct probe *probe);

/* After a reload: has the hooks on commits attached, if a class now has a goal for them. */
void probe_expect_commits(const struct probe *probe, const struct config *config);

void probe_set_alarm(const struct probe *probe, uint32_t resource_id, enum wake_reason reason);

int probe_publish(const struct probe *probe, uint32_t resource_id, size_t class_id,
		  const struct limits_value *limits);

void probe_withdraw(const struct probe *probe, uint32_t resource_id, size_t class_id);

/* How often the kernel skipped a program because it was already running on that CPU. */
uint64_t probe_recursion_misses(const struct probe *probe);
