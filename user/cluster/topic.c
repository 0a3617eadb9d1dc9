#include "cluster/topic.h"

#include <string.h>

#include "base/memory.h"

/* Three missed digests. */
#define SILENCE_NS (7 * ROUND_NS / 2)

/* A loop with a short period reports no more often than this. */
#define SHORTEST_GAP_NS (3 * ROUND_NS / 4)

/* Hosts turn to the lease one by one, since all at once could swamp a server that is just slow. */
#define CANDIDATE_GAP_NS (20 * NSEC_PER_MSEC)

#define WARM_UP_NS (HEARTBEAT_NS + ROUND_NS / 2)

void topic_free(struct topic *topic)
{
	aggregator_clear(&topic->aggregator);
	free(topic->peers);
}

static bool asks_anything(const struct host_report *report)
{
	return report->class_loads.count || report->opening.iops > 0;
}

void topic_post(struct topic *topic, const struct host_report *report, uint64_t valid_until_ns)
{
	topic->has_news |=
		!topic->has_report || asks_anything(report) || asks_anything(&topic->report);
	topic->has_report = true;
	topic->report = *report;
	topic->valid_until_ns = valid_until_ns;
}

static uint64_t report_due_ns(const struct topic *topic)
{
	if (!topic->has_report)
		return UINT64_MAX;
	return topic->reported_ns + (topic->has_news ? SHORTEST_GAP_NS : HEARTBEAT_NS);
}

uint64_t topic_due_ns(const struct topic *topic)
{
	uint64_t report_ns = report_due_ns(topic);

	return topic->holds_lease && topic->digest_due_ns < report_ns ? topic->digest_due_ns
								      : report_ns;
}

static bool lacks_holder(const struct topic *topic, uint64_t now_ns)
{
	return !topic->heard_ns || now_ns > topic->heard_ns + SILENCE_NS;
}

static struct author stamped(const struct author *self, uint64_t now_ns)
{
	struct author author = *self;

	author.sent_ms = now_ns / NSEC_PER_MSEC;
	return author;
}

char *topic_next_report(struct topic *topic, const struct author *self, uint64_t now_ns)
{
	struct host_report *report = &topic->report;

	if (now_ns < report_due_ns(topic))
		return NULL;
	if (now_ns > topic->valid_until_ns) {
		report->opening = (struct common_opening){};
		report->class_loads.count = 0;
	}
	report->author = stamped(self, now_ns);
	report->heard = lacks_holder(topic, now_ns) ? (struct author){} : topic->digest.author;
	topic->has_news = false;
	topic->reported_ns = now_ns;
	return report_encode(report);
}

char *topic_next_digest(struct topic *topic, const struct author *self, uint64_t now_ns)
{
	if (!topic->holds_lease || now_ns < topic->digest_due_ns)
		return NULL;

	struct digest digest;

	aggregator_sum(&topic->aggregator, now_ns, &digest);
	digest.author = stamped(self, now_ns);
	topic->digest_due_ns = now_ns + ROUND_NS;
	return digest_encode(&digest);
}

/* The digest's peers replace all that were known in its range of ids. */
static void note_peers(struct topic *topic, const struct digest *digest, uint64_t now_ns)
{
	size_t from = 0, to, count;

	while (from < topic->peer_count && topic->peers[from].peer.id <= digest->after_id)
		from++;
	for (to = from; to < topic->peer_count && topic->peers[to].peer.id <= digest->through_id;)
		to++;
	count = topic->peer_count - (to - from) + digest->peer_count;
	if (!count || count > MAX_HOSTS) {
		topic->peer_count = 0;
		return;
	}
	for (size_t room = topic->peer_count; room < count;)
		(void)APPEND(topic->peers, room);
	memmove(&topic->peers[from + digest->peer_count], &topic->peers[to],
		(topic->peer_count - to) * sizeof(*topic->peers));
	for (size_t i = 0; i < digest->peer_count; i++)
		topic->peers[from + i] = (struct known_peer){ digest->peers[i], now_ns };
	topic->peer_count = count;
}

/* While a lease changes hands, two hosts may sum. The one that was heard last keeps the floor. */
enum fault topic_take_digest(struct topic *topic, const struct digest *digest, uint64_t now_ns)
{
	const struct author *last = &topic->digest.author;

	if (digest->author.id == last->id
		    ? topic_digest(topic, now_ns) && digest->author.sent_ms <= last->sent_ms
		    : !lacks_holder(topic, now_ns))
		return FAULT_STALE;
	if (!topic_digest(topic, now_ns))
		topic->peer_count = 0;
	topic->digest = *digest;
	topic->heard_ns = now_ns;
	note_peers(topic, digest, now_ns);
	return FAULT_NONE;
}

const struct digest *topic_digest(const struct topic *topic, uint64_t now_ns)
{
	return topic->heard_ns && now_ns < topic->heard_ns + DIGEST_LIFE_NS ? &topic->digest : NULL;
}

bool topic_needs_candidate(const struct topic *topic, uint64_t own_id, uint64_t now_ns)
{
	uint64_t turn_ns = own_id % (topic->digest.hosts + 1) * CANDIDATE_GAP_NS;

	return lacks_holder(topic, now_ns > turn_ns ? now_ns - turn_ns : 0);
}

void topic_start_summing(struct topic *topic, uint64_t now_ns)
{
	topic->holds_lease = true;
	topic->digest_due_ns = now_ns + WARM_UP_NS;
}

void topic_stop_summing(struct topic *topic)
{
	topic->holds_lease = false;
	aggregator_clear(&topic->aggregator);
}
