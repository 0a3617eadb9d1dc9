/* The transport's part of `status --json`. */
#include <string.h>

#include "base/clock.h"
#include "base/text.h"
#include "cluster/internal.h"
#include "cluster/transport.h"

void transport_describe(struct transport *transport, json_object *object)
{
	json_object *messages;

	LOCK(transport);
	json_put_text(object, "host", transport->self.host);
	json_put_text(object, "server", transport->server);
	json_put_flag(object, "connected", transport->health.is_connected);
	json_put_text(object, "error", transport->error);
	messages = json_put_object(object, "messages");
	json_put_count(messages, "sent", transport->health.sent);
	json_put_count(messages, "received", transport->health.received);
	for (enum fault fault = FAULT_MALFORMED; fault < FAULTS; fault++)
		json_put_count(messages, fault_name(fault), transport->health.ignored[fault]);
}

static void put_peers(const struct transport *transport, const struct topic *topic, uint64_t now_ns,
		      json_object *list)
{
	for (size_t i = 0; i < topic->peer_count; i++) {
		const struct known_peer *known = &topic->peers[i];
		json_object *peer;

		if (known->peer.id == transport->self.id)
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

static bool has_namesake(const struct transport *transport, const struct topic *topic)
{
	for (size_t i = 0; i < topic->peer_count; i++) {
		const struct peer *peer = &topic->peers[i].peer;

		if (peer->id != transport->self.id && strcmp(peer->host, transport->self.host) == 0)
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
	for (size_t i = 0; i < digest->class_loads.count; i++) {
		if (!digest->class_loads.items[i].is_disputed)
			continue;
		text_set(text, sizeof(text), "the hosts differ in the min, max or weight of %s",
			 digest->class_loads.items[i].class);
		warn(list, text);
	}
	text_set(text, sizeof(text), "of the busy classes, those past %d count as other",
		 MAX_SHARED_CLASSES - 1);
	if (digest->class_loads.is_folded)
		warn(list, text);
}

void transport_describe_resource(struct transport *transport, const char *resource,
				 json_object *object)
{
	LOCK(transport);
	uint64_t now_ns = clock_ns();
	const struct topic *topic = transport_topic(transport, resource);
	const struct digest *digest = topic ? topic_digest(topic, now_ns) : NULL;
	json_object *peers = json_put_array(object, "peers");
	json_object *warnings = json_put_array(object, "warnings");

	json_put_count(object, "hosts", digest ? digest->hosts : 0);
	json_put_flag(object, "bands_differ", digest && digest->bands_differ);
	if (!digest && transport->health.is_connected)
		warn(warnings, "no word from the other hosts; going on with this host's own goals");
	if (!digest)
		return;
	if (has_namesake(transport, topic))
		warn(warnings, "another host has this one's name; set host in [cluster]");
	json_put_text(object, "summed_by", digest->author.host);
	put_peers(transport, topic, now_ns, peers);
	put_warnings(digest, warnings);
}
