#include "measure/stats_entries.h"

#include <bpf/bpf.h>
#include <string.h>

#include "base/memory.h"

void stats_entries_add(struct stats_entries *stats_entries, const struct storage *storage,
		       const struct stats_key *key)
{
	for (size_t i = 0; i < stats_entries->count; i++) {
		if (memcmp(&stats_entries->items[i].key, key, sizeof(*key)) == 0)
			return;
	}
	for (size_t i = 0; i < storage->count; i++) {
		if (memcmp(&storage->devices[i].number, &key->device, sizeof(key->device)) != 0)
			continue;
		*APPEND(stats_entries->items, stats_entries->count) = (struct stats_entry){
			.key = *key,
			.device = i,
			.totals = must_calloc(1, sizeof(struct stats_value)),
		};
		stats_entries->are_sorted = false;
	}
}

void stats_entries_free(struct stats_entries *stats_entries)
{
	for (size_t i = 0; i < stats_entries->count; i++)
		free(stats_entries->items[i].totals);
	free(stats_entries->items);
}

static int by_slot(const void *left, const void *right)
{
	const struct stats_entry *a = left, *b = right;

	return (a->slot > b->slot) - (a->slot < b->slot);
}

bool stats_entries_sort(struct stats_entries *stats_entries, const struct slots *slots)
{
	bool has_arrears = false;

	if (stats_entries->are_sorted)
		return false;
	stats_entries->active_count = 0;
	for (size_t i = 0; i < stats_entries->count; i++) {
		size_t slot = slots_find(slots, stats_entries->items[i].key.class_id);
		bool has_slot = slot != NO_SLOT && slots->view.classes[slot].origin != ORIGIN_SPARE;

		has_arrears |= has_slot && stats_entries->items[i].slot == NO_SLOT;
		stats_entries->items[i].slot = has_slot ? slot : NO_SLOT;
		stats_entries->active_count += has_slot;
	}
	if (stats_entries->count)
		qsort(stats_entries->items, stats_entries->count, sizeof(*stats_entries->items),
		      by_slot);
	stats_entries->are_sorted = true;
	return has_arrears;
}

void stats_entries_ask(const struct stats_entries *stats_entries, const struct probe *probe,
		       size_t first)
{
	struct readout *readout = probe->readout;
	__u32 count = 0;

	for (; count < READOUT_ENTRIES && first + count < stats_entries->active_count; count++)
		readout->stats_keys[count] = stats_entries->items[first + count].key;
	readout->stats_count = count;
}

const struct stats_value *stats_entries_take(const struct stats_entries *stats_entries,
					     const struct probe *probe, size_t index)
{
	size_t at = index % READOUT_ENTRIES;

	if (index && !at) {
		stats_entries_ask(stats_entries, probe, index);
		probe_readout(probe);
	}
	if (!probe->readout->has_stats[at])
		return NULL;
	stats_advance(stats_entries->items[index].totals, &probe->readout->stats[at]);
	return &probe->readout->stats[at];
}

/* A readout gathers the CPUs' tallies, but leaves out the rows that have not changed lately. */
void stats_entries_skip(const struct stats_entries *stats_entries, const struct probe *probe)
{
	for (size_t i = 0; i < stats_entries->count; i++) {
		const struct stats_entry *entry = &stats_entries->items[i];

		probe_read_stats(probe, &entry->key);
		bpf_map_lookup_elem(probe_stats_fd(probe, entry->key.kind), &entry->key,
				    entry->totals);
	}
}
