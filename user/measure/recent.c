#include "measure/recent.h"

#include "base/memory.h"

#define SLOTS (RECENT_SECONDS + 1)

/* sign is 1 or -1; unsigned totals wrap, which makes differences right across an overflow. */
static void accumulate(struct stats_value *sum, const struct stats_value *part, int sign)
{
	__u64 factor = (__u64)sign;

	sum->ios += factor * part->ios;
	sum->bytes += factor * part->bytes;
	sum->untimed_ios += factor * part->untimed_ios;
	sum->latency_ns += factor * part->latency_ns;
	sum->wait_ns += factor * part->wait_ns;
	sum->requests += factor * part->requests;
	sum->device_ns += factor * part->device_ns;
	for (size_t i = 0; i < ARRAY_SIZE(sum->latency_histogram); i++)
		sum->latency_histogram[i] += (__u32)factor * part->latency_histogram[i];
}

void stats_add(struct stats_value *sum, const struct stats_value *part)
{
	accumulate(sum, part, 1);
	sum->in_flight_ios += part->in_flight_ios;
}

void stats_subtract(struct stats_value *totals, const struct stats_value *earlier)
{
	accumulate(totals, earlier, -1);
}

double stats_mean_ns(const struct stats_value *totals)
{
	return ratio((double)totals->latency_ns, (double)totals->ios - (double)totals->untimed_ios);
}

void recent_add(struct recent *recent, enum io_kind kind, const struct stats_value *period,
		uint64_t now_ns)
{
	uint64_t second = now_ns / NSEC_PER_SEC;
	struct recent_slot *slot;

	if (!period->ios)
		return;
	if (!recent->slots[kind])
		recent->slots[kind] = must_calloc(SLOTS, sizeof(*slot));
	slot = &recent->slots[kind][second % SLOTS];
	if (slot->second != second)
		*slot = (struct recent_slot){ .second = second };
	accumulate(&slot->totals, period, 1);
}

uint64_t recent_start_ns(uint64_t now_ns)
{
	uint64_t nearest = (now_ns + NSEC_PER_SEC / 2) / NSEC_PER_SEC;

	return nearest > RECENT_SECONDS ? (nearest - RECENT_SECONDS) * NSEC_PER_SEC : 0;
}

void recent_sum(const struct recent *recent, enum io_kind kind, uint64_t now_ns,
		struct stats_value *sum)
{
	for (size_t i = 0; recent->slots[kind] && i < SLOTS; i++) {
		const struct recent_slot *slot = &recent->slots[kind][i];

		if (slot->second * NSEC_PER_SEC >= recent_start_ns(now_ns))
			accumulate(sum, &slot->totals, 1);
	}
}

void recent_sum_last_second(const struct recent *recent, enum io_kind kind, uint64_t now_ns,
			    struct stats_value *sum)
{
	uint64_t second = now_ns / NSEC_PER_SEC - 1;

	if (recent->slots[kind] && recent->slots[kind][second % SLOTS].second == second)
		accumulate(sum, &recent->slots[kind][second % SLOTS].totals, 1);
}

void recent_free(struct recent *recent)
{
	for (size_t kind = 0; kind < IO_KINDS; kind++)
		free(recent->slots[kind]);
}
