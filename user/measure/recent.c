#include "measure/recent.h"

#include <string.h>

#include "base/memory.h"

#define SLOTS (SHOWN_SECONDS + 1)

struct recent_slot {
	uint64_t second; /* of the monotonic clock */
	uint64_t ios, bytes, untimed_ios, discards, latency_ns, wait_ns;
	uint64_t rows;			     /* of the histogram that have counts */
	uint32_t buckets[][HISTOGRAM_STEPS]; /* from the first row on */
};

static size_t slot_bytes(const struct recent_seconds *all)
{
	return sizeof(struct recent_slot) + all->row_count * sizeof(uint32_t[HISTOGRAM_STEPS]);
}

static struct recent_slot *slot_of(const struct recent_seconds *all, uint64_t second)
{
	return (void *)((char *)all->slots + second % SLOTS * slot_bytes(all));
}

static uint64_t known_rows(const struct recent_seconds *all)
{
	return ((UINT64_C(1) << all->row_count) - 1) << all->first_row;
}

static void widen(struct recent_seconds *all, uint64_t rows)
{
	struct recent_seconds old = *all;

	if (old.slots && !(rows & ~known_rows(all)))
		return;
	rows |= known_rows(all);
	all->first_row = rows ? (uint32_t)__builtin_ctzll(rows) : 0;
	all->row_count = rows ? (uint32_t)(64 - __builtin_clzll(rows)) - all->first_row : 0;
	all->slots = must_calloc(SLOTS, slot_bytes(all));
	for (size_t i = 0; old.slots && i < SLOTS; i++) {
		const struct recent_slot *before = slot_of(&old, i);
		struct recent_slot *slot = slot_of(all, i);

		*slot = *before;
		FOR_EACH_ROW(row, before->rows)
			histogram_row_add(slot->buckets[row - all->first_row],
					  before->buckets[row - old.first_row]);
	}
	free(old.slots);
}

void recent_add(struct recent *recent, enum io_kind kind, const struct stats_value *period,
		uint64_t now_ns)
{
	struct recent_seconds *all = &recent->kinds[kind];
	uint64_t second = now_ns / NSEC_PER_SEC;
	struct recent_slot *slot;

	if (!period->ios && !period->discards)
		return;
	widen(all, period->changed_rows);
	slot = slot_of(all, second);
	if (slot->second != second)
		*slot = (struct recent_slot){ .second = second };
	slot->ios += period->ios;
	slot->bytes += period->bytes;
	slot->untimed_ios += period->untimed_ios;
	slot->discards += period->discards;
	slot->latency_ns += period->latency_ns;
	slot->wait_ns += period->wait_ns;
	FOR_EACH_ROW(row, period->changed_rows) {
		uint32_t *buckets = slot->buckets[row - all->first_row];

		if (!(slot->rows >> row & 1))
			memset(buckets, 0, sizeof(*slot->buckets));
		histogram_row_add(buckets, period->latency_histogram + row * HISTOGRAM_STEPS);
	}
	slot->rows |= period->changed_rows;
}

void recent_prefetch(const struct recent *recent, enum io_kind kind, uint64_t rows, uint64_t now_ns)
{
	const struct recent_seconds *all = &recent->kinds[kind];
	const struct recent_slot *slot;

	if (!all->slots || !rows)
		return;
	slot = slot_of(all, now_ns / NSEC_PER_SEC);
	prefetch(slot, sizeof(*slot));
	FOR_EACH_ROW(row, rows & known_rows(all))
		prefetch(slot->buckets[row - all->first_row], sizeof(*slot->buckets));
}

static void add_slot(struct stats_value *sum, const struct recent_seconds *all,
		     const struct recent_slot *slot)
{
	sum->ios += slot->ios;
	sum->bytes += slot->bytes;
	sum->untimed_ios += slot->untimed_ios;
	sum->discards += slot->discards;
	sum->latency_ns += slot->latency_ns;
	sum->wait_ns += slot->wait_ns;
	sum->changed_rows |= slot->rows;
	FOR_EACH_ROW(row, slot->rows)
		histogram_row_add(sum->latency_histogram + row * HISTOGRAM_STEPS,
				  slot->buckets[row - all->first_row]);
}

void recent_sum(const struct recent *recent, enum io_kind kind, uint64_t from_ns,
		struct stats_value *sum)
{
	const struct recent_seconds *all = &recent->kinds[kind];

	for (size_t i = 0; all->slots && i < SLOTS; i++) {
		if (slot_of(all, i)->second >= from_ns / NSEC_PER_SEC)
			add_slot(sum, all, slot_of(all, i));
	}
}

void recent_sum_last_second(const struct recent *recent, enum io_kind kind, uint64_t now_ns,
			    struct stats_value *sum)
{
	const struct recent_seconds *all = &recent->kinds[kind];
	uint64_t second = now_ns / NSEC_PER_SEC - 1;

	if (all->slots && slot_of(all, second)->second == second)
		add_slot(sum, all, slot_of(all, second));
}

void recent_free(struct recent *recent)
{
	for (size_t kind = 0; kind < TIMED_KINDS; kind++)
		free(recent->kinds[kind].slots);
}

void recent_covered(const struct recent *recent, const struct class_config *class, uint64_t from_ns,
		    struct stats_value *covered)
{
	*covered = (struct stats_value){};
	recent_sum(recent, IO_READ, from_ns, covered);
	if (class->origin != ORIGIN_READERS)
		recent_sum(recent, IO_WRITE, from_ns, covered);
}

void recent_of_goal(const struct recent *recent, const struct class_config *class,
		    const struct goal *goal, uint64_t from_ns, struct stats_value *judged)
{
	if (!goal->is_sync) {
		recent_covered(recent, class, from_ns, judged);
		return;
	}
	*judged = (struct stats_value){};
	recent_sum(recent, IO_COMMIT, from_ns, judged);
}
