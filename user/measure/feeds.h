/* One resource's entries in the stats map, and what each has counted since it was last read. */
#pragma once

#include "discover/seating.h"
#include "discover/storage.h"
#include "measure/probe.h"
#include "measure/stats.h"

struct feed {
	struct stats_key key;
	size_t seat;
	size_t device;		    /* an index into the storage */
	struct stats_value *totals; /* as last read */
};

struct feeds {
	struct feed *items;
	size_t count;
	size_t seated;	 /* the first ones, in the order of their seats */
	bool are_sorted; /* whoever changes the seating clears it */
};

/* A key that it has already, or that is another storage's, is ignored. */
void feeds_add(struct feeds *feeds, const struct storage *storage, const struct stats_key *key);
void feeds_free(struct feeds *feeds);

/* Returns whether one has had to wait for its seat, and will give more than a period's I/O. */
bool feeds_sort(struct feeds *feeds, const struct seating *seating);

/* Has the next probe_harvest() read the seated feeds from this one on, as far as it has room. */
void feeds_ask(const struct feeds *feeds, const struct probe *probe, size_t first);

/*
 * After the harvest of the first feeds: takes the seated ones' periods, one after the other. NULL
 * if the entry has gone. A period lasts until the next call.
 */
const struct stats_value *feeds_take(const struct feeds *feeds, const struct probe *probe,
				     size_t index);

/* Passes over all that has been counted so far. */
void feeds_skip(const struct feeds *feeds, const struct probe *probe);
