#include "measure/feeds.h"

#include <bpf/bpf.h>
#include <string.h>

#include "base/memory.h"

void feeds_add(struct feeds *feeds, const struct storage *storage, const struct stats_key *key)
{
	for (size_t i = 0; i < feeds->count; i++) {
		if (memcmp(&feeds->items[i].key, key, sizeof(*key)) == 0)
			return;
	}
	for (size_t i = 0; i < storage->count; i++) {
		if (memcmp(&storage->devices[i].number, &key->device, sizeof(key->device)) != 0)
			continue;
		*APPEND(feeds->items, feeds->count) = (struct feed){
			.key = *key,
			.device = i,
			.totals = must_calloc(1, sizeof(struct stats_value)),
		};
		feeds->are_sorted = false;
	}
}

void feeds_free(struct feeds *feeds)
{
	for (size_t i = 0; i < feeds->count; i++)
		free(feeds->items[i].totals);
	free(feeds->items);
}

static int by_seat(const void *left, const void *right)
{
	const struct feed *a = left, *b = right;

	return (a->seat > b->seat) - (a->seat < b->seat);
}

bool feeds_sort(struct feeds *feeds, const struct seating *seating)
{
	bool has_arrears = false;

	if (feeds->are_sorted)
		return false;
	feeds->seated = 0;
	for (size_t i = 0; i < feeds->count; i++) {
		size_t seat = seating_find(seating, feeds->items[i].key.class_id);
		bool is_seated =
			seat != NO_SEAT && seating->view.classes[seat].origin != ORIGIN_SPARE;

		has_arrears |= is_seated && feeds->items[i].seat == NO_SEAT;
		feeds->items[i].seat = is_seated ? seat : NO_SEAT;
		feeds->seated += is_seated;
	}
	if (feeds->count)
		qsort(feeds->items, feeds->count, sizeof(*feeds->items), by_seat);
	feeds->are_sorted = true;
	return has_arrears;
}

void feeds_ask(const struct feeds *feeds, const struct probe *probe, size_t first)
{
	struct harvest *harvest = probe->harvest;
	__u32 count = 0;

	for (; count < HARVEST_ENTRIES && first + count < feeds->seated; count++)
		harvest->stats_keys[count] = feeds->items[first + count].key;
	harvest->stats_count = count;
}

const struct stats_value *feeds_take(const struct feeds *feeds, const struct probe *probe,
				     size_t index)
{
	size_t at = index % HARVEST_ENTRIES;

	if (index && !at) {
		feeds_ask(feeds, probe, index);
		probe_harvest(probe);
	}
	if (!probe->harvest->has_stats[at])
		return NULL;
	stats_advance(feeds->items[index].totals, &probe->harvest->stats[at]);
	return &probe->harvest->stats[at];
}

/* A harvest gathers the CPUs' tallies, but leaves out the rows that have not changed lately. */
void feeds_skip(const struct feeds *feeds, const struct probe *probe)
{
	for (size_t i = 0; i < feeds->count; i++) {
		const struct feed *feed = &feeds->items[i];

		probe_read_stats(probe, &feed->key);
		bpf_map_lookup_elem(probe_stats_fd(probe, feed->key.kind), &feed->key,
				    feed->totals);
	}
}
