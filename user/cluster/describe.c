/* The link's part of `status --json`. */
#include <string.h>

#include "base/clock.h"
#include "base/text.h"
#include "cluster/state.h"

void link_describe(struct link *link, json_object *object)
{
	json_object *messages;

	LOCK(link);
	json_put_text(object, "host", link->self.host);
	json_put_text(object, "server", link->server);
	json_put_flag(object, "connected", link->health.is_connected);
	json_put_text(object, "error", link->error);
	messages = json_put_object(object, "messages");
	json_put_count(messages, "sent", link->health.sent);
	json_put_count(messages, "received", link->health.received);
	for (enum fault fault = FAULT_MALFORMED; fault < FAULTS; fault++)
		json_put_count(messages, fault_name(fault), link->health.ignored[fault]);
}

static void put_peers(const struct link *link, const struct topic *topic, uint64_t now_ns,
		      json_object *list)
{
	for (size_t i = 0; i < topic->peer_count; i++) {
		const struct known_peer *known = &topic->peers[i];
		json_object *peer;

		if (known->peer.id == link->self.id)
			continue;
		peer = json_push_object(list);
		json_put_text(peer, "host", known->peer.host);
		json_put_count(peer, "age_ms",
			       known->peer.age_ms + (now_ns - known->listed_ns) / NSEC_PER_MSEC);
		json_put_text(peer, "gate", gate_name(known->peer.gate));
		json_put_number(peer, "iops", known->peer.iops);
		json_put_flag(peer, "bands_differ", known->peer.bands != topic->report.bands);
	}
}

static bool has_namesake(const struct link *link, const struct topic *topic)
{
	for (size_t i = 0; i < topic->peer_count; i++) {
		const struct peer *peer = &topic->peers[i].peer;

		if (peer->id != link->self.id && strcmp(peer->host, link->self.host) == 0)
			return true;
	}
	return false;
}

static void warn(json_object *list, const char *text)
{
	json_object_array_add(list, json_object_new_string(text));
}

static void put_warnings(const struct digest *digest, json_object *list)
{
	char text[256];

	if (digest->bands_differ)
		warn(list, "the hosts' bands, or their max, differ");
	for (size_t i = 0; i < digest->demands.count; i++) {
		if (!digest->demands.items[i].is_disputed)
			continue;
		text_set(text, sizeof(text), "the hosts differ in the min, max or weight of %s",
			 digest->demands.items[i].class);
		warn(list, text);
	}
	text_set(text, sizeof(text), "of the busy classes, those past %d count as other",
		 MAX_SHARED_CLASSES - 1);
	if (digest->demands.is_folded)
		warn(list, text);
}

void link_describe_resource(struct link *link, const char *resource, json_object *object)
{
	LOCK(link);
	uint64_t now_ns = clock_ns();
	const struct topic *topic = link_topic(link, resource);
	const struct digest *digest = topic ? topic_digest(topic, now_ns) : NULL;
	json_object *peers = json_put_array(object, "peers");
	json_object *warnings = json_put_array(object, "warnings");

	json_put_count(object, "hosts", digest ? digest->hosts : 0);
	json_put_flag(object, "bands_differ", digest && digest->bands_differ);
	if (!digest && link->health.is_connected)
		warn(warnings, "no word from the other hosts; going on with this host's own goals");
	if (!digest)
		return;
	if (has_namesake(link, topic))
		warn(warnings, "another host has this one's name; set host in [cluster]");
	json_put_text(object, "summed_by", digest->author.host);
	put_peers(link, topic, now_ns, peers);
	put_warnings(digest, warnings);
}
