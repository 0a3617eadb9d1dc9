#include "inspect/peers.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "inspect/ranking.h"
#include "network/sessions.h"

/* Finding the exports runs tgtadm. */
#define RESCAN_NS (5 * NSEC_PER_SEC)

#define MAX_VOLUMES_NAMED 2

/* The connections from one address to one export. */
struct peer {
	struct session session;
	uint64_t sent_bytes, received_bytes;
};

static bool is_wanted(const struct export *export, void *context)
{
	const struct peers *peers = context;

	for (size_t i = 0; peers->only && i < export->volume_count; i++) {
		if (storage_overlaps(peers->only, &export->volumes[i].storage))
			return true;
	}
	return !peers->only;
}

/* A server may have many other connections, and only its storage's are kept. */
void peers_read(struct peers *peers, uint64_t now_ns)
{
	struct sockets *sockets = &peers->sockets;
	size_t kept = 0;

	if (!peers->scanned_ns || now_ns - peers->scanned_ns >= RESCAN_NS) {
		exports_free(&peers->exports);
		exports_find(&peers->exports);
		peers->scanned_ns = now_ns;
	}
	*sockets = (struct sockets){};
	if (peers->exports.count)
		sockets_list_with_bytes(sockets);
	for (size_t i = 0; i < sockets->count; i++) {
		if (socket_uses_portal(&peers->exports, &sockets->items[i]))
			sockets->items[kept++] = sockets->items[i];
	}
	sockets->count = kept;
	peers->read_ns = now_ns;
}

static const struct tcp_socket *earlier_of(const struct sockets *earlier,
					   const struct tcp_socket *socket)
{
	struct connection_key key = socket_key(socket);

	for (size_t i = 0; i < earlier->count; i++) {
		const struct tcp_socket *other = &earlier->items[i];
		struct connection_key its = socket_key(other);

		if (memcmp(&key, &its, sizeof(key)) == 0 &&
		    other->sent_bytes <= socket->sent_bytes &&
		    other->received_bytes <= socket->received_bytes)
			return other;
	}
	return NULL;
}

static struct peer *peer_of(struct peer **all, size_t *count, const struct session *session)
{
	for (struct peer *peer = *all; peer && peer < *all + *count; peer++) {
		if (peer->session.export == session->export &&
		    IN6_ARE_ADDR_EQUAL(&peer->session.socket.remote.address,
				       &session->socket.remote.address))
			return peer;
	}
	APPEND(*all, *count)->session = *session;
	return &(*all)[*count - 1];
}

/* The configuration alone may not tell which volumes a connection uses. */
static void put_volumes(json_object *row, const struct session *session)
{
	size_t count = session->in_doubt ? 0 : session->export->volume_count;
	char text[256] = "";

	for (size_t i = 0; i < count && i < MAX_VOLUMES_NAMED; i++) {
		const struct volume *volume = &session->export->volumes[i];
		AUTO_FREE char *label = storage_label(&volume->storage, volume->path);

		text_append(text, sizeof(text), "%s%s", i ? ", " : "", label);
	}
	if (count > MAX_VOLUMES_NAMED)
		text_append(text, sizeof(text), " and %zu more", count - MAX_VOLUMES_NAMED);
	json_put_text(row, "volumes", text);
}

static void put_peer(json_object *rows, const struct peer *peer, double span_s)
{
	const struct session *session = &peer->session;
	json_object *row = json_object_new_object();

	json_put_text(row, "address", address_show(&session->socket.remote.address).text);
	json_put_text(row, "name", *session->name ? session->name : json_text(row, "address"));
	json_put_text(row, "protocol", protocol_name(session->export->protocol));
	json_put_number(row, "sent_bytes_per_second", ratio((double)peer->sent_bytes, span_s));
	json_put_number(row, "received_bytes_per_second",
			ratio((double)peer->received_bytes, span_s));
	put_volumes(row, session);
	ranking_add(rows, row, (double)(peer->sent_bytes + peer->received_bytes));
}

void peers_put(struct peers *peers, uint64_t now_ns, json_object *resources)
{
	const struct clues clues = { &(struct session_facts){}, is_wanted, peers };
	AUTO_SOCKETS struct sockets earlier = peers->sockets;
	double span_s = seconds(now_ns - peers->read_ns);
	char caption[128] = "by what their connections carry now";
	AUTO_FREE struct peer *all = NULL;
	json_object *resource, *rows;
	size_t count = 0;

	peers_read(peers, now_ns);
	for (size_t i = 0; i < peers->sockets.count; i++) {
		const struct tcp_socket *socket = &peers->sockets.items[i];
		const struct tcp_socket *before = earlier_of(&earlier, socket) ?: socket;
		struct session session;
		struct peer *peer;

		if (!session_find(&peers->exports, socket, false, &clues, &session) ||
		    !is_wanted(session.export, peers))
			continue;
		peer = peer_of(&all, &count, &session);
		peer->sent_bytes += socket->sent_bytes - before->sent_bytes;
		peer->received_bytes += socket->received_bytes - before->received_bytes;
	}
	if (!count)
		return;

	resource = json_object_new_object();
	json_put_text(resource, "name", "initiators");
	rows = json_put_array(resource, "peers");
	for (size_t i = 0; i < count; i++)
		put_peer(rows, &all[i], span_s);
	ranking_finish(rows, caption, sizeof(caption));
	json_put_text(resource, "reason", caption);

	/* A server's disks show only the root cgroup, so these come first. */
	ranking_add(resources, resource, INFINITY);
}

void peers_free(struct peers *peers)
{
	exports_free(&peers->exports);
	sockets_free(&peers->sockets);
}
