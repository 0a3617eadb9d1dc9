#include "cluster/roll.h"

#include <string.h>

#include "base/memory.h"

struct roll_entry {
	struct peer peer;
	uint64_t sent_ms;
	uint64_t heard_ns;
	bool cuts_requests;
	bool is_folded;
	struct common_opening opening;
	struct demand *demands;
	size_t demand_count;
};

/* The index of the first entry with at least this id. */
static size_t first_from(const struct roll *roll, uint64_t id)
{
	size_t low = 0, high = roll->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (roll->entries[middle].peer.id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* A report echoes the time of a digest, so the holder reads its age from its own clock. */
static bool was_long_under_way(const struct host_report *report, uint64_t own_id, uint64_t now_ns)
{
	return report->heard.id == own_id &&
	       report->heard.sent_ms + REPORT_LIFE_NS / NSEC_PER_MSEC < now_ns / NSEC_PER_MSEC;
}

enum fault roll_take(struct roll *roll, const struct host_report *report, uint64_t own_id,
		     uint64_t now_ns)
{
	size_t index = first_from(roll, report->author.id), count = report->demands.count;
	bool is_known = index < roll->count && roll->entries[index].peer.id == report->author.id;
	struct roll_entry *entry;

	if (was_long_under_way(report, own_id, now_ns) ||
	    (is_known && report->author.sent_ms <= roll->entries[index].sent_ms))
		return FAULT_STALE;
	if (!is_known && roll->count == MAX_HOSTS)
		return FAULT_ABSURD;
	if (is_known) {
		free(roll->entries[index].demands);
	} else {
		(void)APPEND(roll->entries, roll->count);
		memmove(&roll->entries[index + 1], &roll->entries[index],
			(roll->count - 1 - index) * sizeof(*entry));
	}
	entry = &roll->entries[index];
	*entry = (struct roll_entry){
		.peer = { .id = report->author.id,
			  .bands = report->bands,
			  .gate = report->gate,
			  .iops = demands_total(&report->demands).metered_ios },
		.sent_ms = report->author.sent_ms,
		.heard_ns = now_ns,
		.cuts_requests = report->cuts_requests,
		.is_folded = report->demands.is_folded,
		.opening = report->opening,
		.demands = must_calloc(count, sizeof(*entry->demands)),
		.demand_count = count,
	};
	memcpy(entry->peer.host, report->author.host, sizeof(entry->peer.host));
	memcpy(entry->demands, report->demands.items, count * sizeof(*entry->demands));
	return FAULT_NONE;
}

static void forget_the_silent(struct roll *roll, uint64_t now_ns)
{
	size_t kept = 0;

	for (size_t i = 0; i < roll->count; i++) {
		if (roll->entries[i].heard_ns + REPORT_LIFE_NS < now_ns)
			free(roll->entries[i].demands);
		else if (kept++ != i)
			roll->entries[kept - 1] = roll->entries[i];
	}
	roll->count = kept;
}

static void list_peers(struct roll *roll, uint64_t now_ns, struct digest *digest)
{
	size_t index;

	digest->after_id = roll->listed_id == LAST_ID ? 0 : roll->listed_id;
	index = first_from(roll, digest->after_id + 1);
	for (; index < roll->count && digest->peer_count < PEERS_PER_DIGEST; index++) {
		struct peer *peer = &digest->peers[digest->peer_count++];

		*peer = roll->entries[index].peer;
		peer->age_ms = (now_ns - roll->entries[index].heard_ns) / NSEC_PER_MSEC;
	}
	digest->through_id = index < roll->count ? roll->entries[index - 1].peer.id : LAST_ID;
	roll->listed_id = digest->through_id;
}

static double load_without_goals(const struct roll_entry *entry)
{
	double latency_ns = 0;

	for (size_t i = 0; i < entry->demand_count; i++) {
		if (!entry->demands[i].terms.has_goal)
			latency_ns += entry->demands[i].per_second.latency_ns;
	}
	return latency_ns;
}

void roll_sum(struct roll *roll, uint64_t now_ns, struct digest *digest)
{
	double most_ns = -1;

	forget_the_silent(roll, now_ns);
	*digest = (struct digest){ .hosts = roll->count, .gate = GATE_OBSERVE };
	for (size_t i = 0; i < roll->count; i++) {
		const struct roll_entry *entry = &roll->entries[i];
		double load_ns = load_without_goals(entry);

		for (size_t j = 0; j < entry->demand_count; j++)
			demands_add(&digest->demands, &entry->demands[j]);
		digest->demands.is_folded |= entry->is_folded;
		digest->bands_differ |= entry->peer.bands != roll->entries[0].peer.bands;
		digest->busy_hosts += entry->demand_count > 0;
		if (opening_is_lower(&entry->opening, &digest->opening))
			digest->opening = entry->opening;
		if (entry->demand_count && load_ns > most_ns) {
			most_ns = load_ns;
			digest->busiest_id = entry->peer.id;
			digest->gate = entry->peer.gate;
			digest->cuts_requests = entry->cuts_requests;
		}
	}
	list_peers(roll, now_ns, digest);
}

void roll_clear(struct roll *roll)
{
	for (size_t i = 0; i < roll->count; i++)
		free(roll->entries[i].demands);
	free(roll->entries);
	*roll = (struct roll){};
}
