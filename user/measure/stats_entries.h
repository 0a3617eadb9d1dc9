/* One resource's entries in the stats map, and what each has counted since it was last read. */
#pragma once

#include "device/storage.h"
#include "measure/probe.h"
#include "measure/stats.h"
#include "workload/slots.h"

struct stats_entry {
	struct stats_key key;
	size_t slot;
	size_t device;		    /* an index into the storage */
	struct stats_value *totals; /* as last read */
};

struct stats_entries {
	struct stats_entry *items;
	size_t count;
	size_t active_count; /* the first ones, in the order of their slots */
	bool are_sorted;     /* whoever changes the slots clears it */
};

/* A key that it has already, or that is another storage's, is ignored. */
void stats_entries_add(struct stats_entries *stats_entries, const struct storage *storage,
		       const struct stats_key *key);
void stats_entries_free(struct stats_entries *stats_entries);

/* Returns whether one has had to wait for its slot, and will give more than a period's I/O. */
bool stats_entries_sort(struct stats_entries *stats_entries, const struct slots *slots);

/* Has the next probe_readout() read the active entries from this one on, as far as it has room. */
void stats_entries_ask(const struct stats_entries *stats_entries, const struct probe *probe,
		       size_t first);

/*
 * After the readout of the first entries: takes the active ones' periods, one after the other. NULL
 * if the entry has gone. A period lasts until the next call.
 */
const struct stats_value *stats_entries_take(const struct stats_entries *stats_entries,
					     const struct probe *probe, size_t index);

/* Passes over all that has been counted so far. */
void stats_entries_skip(const struct stats_entries *stats_entries, const struct probe *probe);
