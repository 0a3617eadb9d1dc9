/*
 * Measures and paces network storage, at tc ingress and egress.
 *
 * Both directions of each storage connection are cut into messages, and a request is timed until
 * its response. What this host sends is paced: a server's responses, or a client's requests. An
 * initiator keeps a bounded number of requests under way, so holding back responses slows its
 * reads and writes alike, and nothing need be dropped.
 *
 * Limits rest on what this host sends and acknowledges. What a peer sends only spreads its cost
 * over time, and among its own resources while there is no reason to doubt it.
 *
 * The deepest calls, from on_egress to charge, take all 512 bytes of stack on Linux 6.1, which
 * rounds each frame up to 32.
 */
#include "copies.h"
#include "framing.h"
#include "order.h"
#include "ports.h"

/* A larger one is BIG TCP's, which has no length in its header. */
#define MAX_PLAIN_PACKET_BYTES 65535

/* One for each CPU of a large NVMe host. No one peer may fill the map. */
#define MAX_ADOPTIONS 256

/* A login takes less than this. */
#define YOUNG_BYTES 4096

/* Until fq has surely sent the last packet that it held, the next ones must queue behind it. */
#define LINGER_NS 10000000

char LICENSE[] SEC("license") = "Dual MIT/GPL";

static const struct connection no_connection;

VERIFIED_ONCE int receive(struct __sk_buff *skb)
{
	struct framer framer = { .skb = skb };
	struct segment segment = {};
	struct stream *stream;
	__u32 acked_seq;

	if (!read_segment(skb, false, &segment) || segment.offset == segment.end)
		return TC_ACT_UNSPEC;
	framer.connection = bpf_map_lookup_elem(&connections, &segment.key);
	if (!framer.connection)
		return TC_ACT_UNSPEC;

	/*
	 * Anyone can send a segment, so a gap is believed only once this host has acknowledged it.
	 */
	stream = &framer.connection->received;
	acked_seq = framer.connection->acked_seq;
	if (!stream->started ||
	    (framer.connection->sent.started && stream->next_seq - acked_seq > MAX_WINDOW_BYTES &&
	     segment.seq - acked_seq < MAX_JUMP_BYTES))
		jump(stream, segment.seq);
	framer.passage.now_ns = framer.passage.departure_ns = bpf_ktime_get_ns();
	if (repeats_unacknowledged(stream, &segment, acked_seq))
		framer.connection->doubted_until_ns = framer.passage.now_ns + DOUBT_NS;
	if (take_up(stream, &segment, &framer))
		bpf_loop(MAX_STEPS, step_received, &framer, 0);
	return TC_ACT_UNSPEC;
}

/* Follows what this host sends and acknowledges. An NFS client comes back from the same port. */
static __always_inline void follow(struct connection *connection, const struct segment *segment)
{
	struct stream *stream = &connection->sent;
	__u32 acked_bytes = segment->ack_seq - connection->acked_seq;

	if (segment->syn || !segment->ack) {
		stream->started = connection->received.started = false;
		connection->queue = first_queue_kind(connection->setup.protocol);
		return;
	}
	if (!stream->started || !is_near(segment->seq, stream->next_seq)) {
		stream->started = false;
		connection->acked_seq = segment->ack_seq;
	} else if (acked_bytes < MAX_WINDOW_BYTES) {
		connection->acked_seq = segment->ack_seq;
		connection->unpaid_bytes += (__s32)acked_bytes;
	}
	if (!stream->started || (__s32)(segment->seq - stream->next_seq) > 0)
		jump(stream, segment->seq);
}

static __always_inline void charge_packet(struct framer *framer, __u32 new_bytes)
{
	struct connection *connection = framer->connection;
	const struct initiator_value *initiator;
	__s32 bytes = (__s32)new_bytes;

	framer->passage.charged_id = sole_initiator_id(connection, framer->passage.now_ns);
	initiator = initiator_to_charge(connection, &framer->passage, 0);

	/* A client's last responses are owed by nobody once it has been idle. */
	if (connection->setup.is_client &&
	    framer->passage.now_ns >
		    later(connection->sent_ns, connection->departure_ns) + MAX_BACKLOG_NS)
		connection->unpaid_bytes = 0;

	/* The last message's headers are made good here, and earn no credit beyond that. */
	if (connection->unpaid_bytes < 0 || !connection->sent.in_step) {
		bytes += connection->unpaid_bytes;
		connection->unpaid_bytes = 0;
	}
	if (initiator && !connection->setup.is_mixed &&
	    !is_charged(limits_of(initiator, framer->passage.now_ns))) {
		framer->passage.is_free = true;
		connection->delay_ns = 0;
		connection->sent_ns = framer->passage.now_ns;
		initiator = NULL;
	}
	if (initiator)
		framer->passage.departure_ns =
			later(framer->passage.departure_ns,
			      later(delayed(connection, initiator, framer->passage.now_ns),
				    charge(initiator, 0, bytes > 0 ? (__u32)bytes : 0,
					   framer->passage.now_ns)));
	bpf_loop(MAX_STEPS, step_sent, framer, 0);

	/* What cannot be cut into messages, such as TLS, pays for each packet. */
	if (initiator && !connection->sent.in_step)
		framer->passage.departure_ns =
			later(framer->passage.departure_ns,
			      charge(initiator, 1, 0, framer->passage.now_ns));
}

/* The daemon needs a second to find a connection, which a peer could make anew to escape. */
static __always_inline struct connection *adopt(struct __sk_buff *skb,
						const struct segment *segment)
{
	struct bpf_sock *socket = skb->sk;
	struct connection_key peer = segment->key;
	struct connection_setup *setup;
	const struct bpf_tcp_sock *tcp;
	struct connection *connection;

	socket = socket && segment->offset < segment->end ? bpf_sk_fullsock(socket) : NULL;
	tcp = socket ? bpf_tcp_sock(socket) : NULL;
	if (!tcp || tcp->bytes_acked > YOUNG_BYTES)
		return NULL;
	peer.remote_port = 0;
	setup = bpf_map_lookup_elem(&peers, &peer);
	if (!setup || setup->adoptions >= MAX_ADOPTIONS)
		return NULL;
	connection = find_or_add(&connections, &segment->key, &no_connection);
	if (!connection)
		return NULL;
	__sync_fetch_and_add(&setup->adoptions, 1);
	connection->queue = first_queue_kind(setup->protocol);
	connection->latest.initiator_id = setup->initiator_ids[0];
	connection->latest.kind = IO_KINDS;
	connection->adopted_ns = bpf_ktime_get_ns();
	connection->setup = *setup;
	return connection;
}

VERIFIED_ONCE int send(struct __sk_buff *skb)
{
	struct framer framer = { .skb = skb };
	struct connection *connection;
	struct segment segment = {};
	__u32 zero = 0, new_bytes;
	struct copy *copy = bpf_map_lookup_elem(&copying, &zero);

	if (!copy)
		return TC_ACT_UNSPEC;
	if (copy->kind != COPY_NONE)
		return finish_copy(skb, copy);
	if (!read_segment(skb, true, &segment))
		return TC_ACT_UNSPEC;
	connection = bpf_map_lookup_elem(&connections, &segment.key);
	framer.connection = connection = connection ?: adopt(skb, &segment);
	if (!connection || connection->setup.ifindex != skb->ifindex)
		return TC_ACT_UNSPEC;

	follow(connection, &segment);
	if (segment.syn)
		return TC_ACT_UNSPEC;
	framer.passage.now_ns = bpf_ktime_get_ns();
	follow_acknowledgements(connection, skb, framer.passage.now_ns);

	/*
	 * A bare acknowledgement leaves at once where it can, so that the peer's TCP does not wait.
	 */
	if (segment.offset == segment.end && !segment.fin) {
		framer.passage.departure_ns = earliest_acknowledgement_ns(connection);
		note_acknowledgement(connection, framer.passage.now_ns);
		return framer.passage.departure_ns > framer.passage.now_ns
			       ? hold(skb, connection->setup.handling, copy,
				      framer.passage.departure_ns)
			       : TC_ACT_UNSPEC;
	}

	framer.passage.departure_ns = later(framer.passage.now_ns, next_in_order_ns(connection));
	new_bytes = take_up(&connection->sent, &segment, &framer);
	if (new_bytes)
		charge_packet(&framer, new_bytes);

	if (framer.passage.departure_ns > framer.passage.now_ns)
		connection->departure_ns = framer.passage.departure_ns;
	else if (framer.passage.now_ns > connection->departure_ns + LINGER_NS)
		return TC_ACT_UNSPEC;
	if (connection->setup.handling == HANDLING_DETACH && !segment.fin &&
	    skb->len <= MAX_PLAIN_PACKET_BYTES &&
	    owes_acknowledgement(connection, framer.passage.now_ns))
		send_copy(skb, copy, COPY_ACKNOWLEDGEMENT, 0);
	return hold(skb, connection->setup.handling, copy, framer.passage.departure_ns);
}

SEC("tc")
int on_ingress(struct __sk_buff *skb)
{
	return may_be_storage(skb) ? receive(skb) : TC_ACT_UNSPEC;
}

SEC("tc")
int on_egress(struct __sk_buff *skb)
{
	return may_be_storage(skb) ? send(skb) : TC_ACT_UNSPEC;
}

/* For the filters that only mark an interface, where the two above run from tcx. */
SEC("tc")
int as_mark(struct __sk_buff *skb)
{
	return TC_ACT_UNSPEC;
}
