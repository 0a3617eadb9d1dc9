/* Turns one resource's part of the maps into a sample for each period. */
#pragma once

#include "control/sample.h"
#include "measure/initiators.h"
#include "measure/members.h"
#include "measure/stats_entries.h"

/* The periods last until any source is read again. They are NULL until the class has I/O. */
struct class_record {
	struct stats_value *waited;  /* the last period's reads and waited-for writes */
	struct stats_value *period;  /* the last period's I/O of all kinds */
	struct stats_value *commits; /* the last period's */
	uint64_t unpriced_ns; /* when most of its I/O last was of kinds that io.cost ignores */
	bool uses_front;
	bool on_wire;	      /* its figures are its initiators' */
	struct recent recent; /* its wait_ns counts only periods in which the class was limited */
};

/* Its class ids are slots. */
struct source {
	const struct probe *probe;
	const struct slots *slots;
	const struct storage *storage;
	uint32_t resource_id;
	bool on_wire; /* the load is what connections carry, and not what the disks see */
	struct stats_entries stats_entries;
	struct initiator_table initiators;
	size_t class_count;
	uint64_t started_ns;
	uint64_t read_ns;
	uint64_t period_ns; /* the last one's length */
	uint64_t members_read_ns;
	bool in_flight;	      /* a class with a goal has I/O under way */
	bool members_changed; /* one came, went or woke; the caller clears it */
	size_t busy_cgroups;
	double journal_ns; /* the time of the root cgroup's writes and flushes, in this period */
	double root_share; /* of the I/O of `other` */
	double other_bytes_per_second; /* of `other`, without the root cgroup */
	struct class_record *records;  /* by class id */
	struct class_sample *samples;  /* by class id */
	struct usage on_disks;	       /* of `other` */
	double *disk_requests;
};

/* Set the fields up to on_wire first. */
int source_open(struct source *source, uint64_t now_ns);
void source_close(struct source *source);

/* After a slot has been added. */
void source_grow(struct source *source);

/* Takes the last seconds' figures and the initiators over from a source of the same storage. */
void source_inherit(struct source *source, struct source *old, const size_t *old_class_ids);

/* For a class id that has a new meaning. */
void source_forget(struct source *source, size_t class_id);

/* What source_read() will need first. */
void source_prefetch(const struct source *source);

/*
 * Reads the period that ends now; limits[] are the ones that were in force. Also updates the
 * members' rates, unless tree is NULL. The sample lasts until the next call, and
 * its histograms until any source is read.
 */
void source_read(struct source *source, struct tree *tree, const struct limits_value *limits,
		 uint64_t now_ns, struct sample *sample);
