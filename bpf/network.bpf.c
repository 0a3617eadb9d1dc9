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
 */
#include "copies.h"
#include "order.h"
#include "pacer.h"
#include "ports.h"
#include "protocols.h"
#include "segment.h"

/* The smallest messages in the largest packet, of 512 KiB. */
#define MAX_STEPS 32768

/* A segment that is further from the expected one than any window belongs to another stream. */
#define MAX_WINDOW_BYTES (64 << 20)

/* How far past the acknowledged bytes the received stream may be taken up again. */
#define MAX_JUMP_BYTES (1 << 20)

/* A larger one is BIG TCP's, which has no length in its header. */
#define MAX_PLAIN_PACKET_BYTES 65535

/* A message pays off at least this part of the received data. */
#define INSTALMENTS 256

/* And all of it beyond this, which is more than honest writes leave unpaid. */
#define MAX_DEBT_BYTES (32 << 20)

/* Requests that were read wrongly have their responses by then. */
#define DOUBT_NS (2 * MAX_BACKLOG_NS)

/* One for each CPU of a large NVMe host. No one peer may fill the map. */
#define MAX_ADOPTIONS 256

/* A login takes less than this. */
#define YOUNG_BYTES 4096

/* Until fq has surely sent the last packet that it held, the next ones must queue behind it. */
#define LINGER_NS 10000000

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct connection_key);
	__type(value, struct connection);
} connections SEC(".maps");

/* What a peer's next connection starts with, by a key without the remote port. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct connection_key);
	__type(value, struct connection_setup);
} peers SEC(".maps");

static const struct connection no_connection;

/* To an initiator's id. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct route_key);
	__type(value, __u32);
} routes SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, struct initiator_value);
} initiators SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct initiator_stats_key);
	__type(value, struct stats_value);
} initiator_stats SEC(".maps");

/* When a packet came, and when it may leave. */
struct passage {
	__u64 now_ns;
	__u64 departure_ns;
	__u32 payer_id; /* who pays for all of it; 0 if each request's initiator does */
	bool is_free;	/* its only payer has no limit, which need not be looked up again */
};

/* One packet's way through a stream. */
struct walk {
	struct __sk_buff *skb;
	struct connection *connection;
	struct passage passage;
	__u32 offset;
	__u32 end;
};

static __always_inline __u32 route(const struct connection *connection, __u32 unit)
{
	struct route_key key = { connection->setup.id, unit };
	const __u32 *id = connection->setup.is_mixed ? bpf_map_lookup_elem(&routes, &key) : NULL;

	return id ? *id : connection->setup.initiator_ids[0];
}

/* The sum of its bytes keeps neighbouring tags apart, in either byte order. */
static __always_inline struct pending *slot_of(struct connection *connection, __u32 tag)
{
	return &connection->pending[(tag + (tag >> 8) + (tag >> 16) + (tag >> 24)) % PENDING_SLOTS];
}

static __always_inline bool is_paced(const struct connection *connection)
{
	return connection->setup.handling != HANDLING_MEASURE && connection->queue == QUEUE_IO;
}

static __always_inline bool slows(const struct limits_value *limit)
{
	return limit && (limit->packet_iops | limit->packet_bytes_per_second | limit->delay_ns);
}

/* A leader's I/O has to be counted even with no limit, because the others yield to it. */
static __always_inline bool is_charged(const struct limits_value *limit)
{
	return slows(limit) || (limit && limit->packet_leads);
}

/* The first of its initiators that has a limit. */
VERIFIED_ONCE __u32 strictest_id(const struct connection *connection, __u64 now_ns)
{
	if (!connection)
		return 0;
	for (int i = 0; i < MAX_PAYERS; i++) {
		__u32 id = connection->setup.initiator_ids[i];
		const struct initiator_value *initiator = bpf_map_lookup_elem(&initiators, &id);

		if (initiator && slows(limits_of(initiator, now_ns)))
			return id;
	}
	return connection->setup.initiator_ids[0];
}

/* NULL unless the packet is paced. */
static __always_inline const struct initiator_value *
payer_of(const struct connection *connection, const struct passage *passage, __u32 id)
{
	id = passage->payer_id ?: id;
	return is_paced(connection) && !passage->is_free ? bpf_map_lookup_elem(&initiators, &id)
							 : NULL;
}

/*
 * Received data arrives in lumps, so it is paid for a request's worth at a time. A peer can
 * understate that, so a part of the debt is always due.
 */
static __always_inline __u32 pay_off(struct connection *connection, __u32 bytes)
{
	__s32 debt_bytes =
		connection->unpaid_bytes - (__s32)overhead_bytes(connection->setup.protocol);
	__u32 owed_bytes = debt_bytes > 0 ? (__u32)debt_bytes : 0;

	bytes = bytes > owed_bytes / INSTALMENTS ? bytes : owed_bytes / INSTALMENTS;
	bytes = bytes < owed_bytes && owed_bytes < MAX_DEBT_BYTES ? bytes : owed_bytes;
	connection->unpaid_bytes = debt_bytes - (__s32)bytes;
	return bytes;
}

static __always_inline void pace_message(struct connection *connection, struct passage *passage,
					 __u32 id, __u32 ios, __u32 bytes)
{
	const struct initiator_value *payer = payer_of(connection, passage, id);
	const struct limits_value *limit = payer ? limits_of(payer, passage->now_ns) : NULL;

	if (passage->payer_id)
		bytes = pay_off(connection, bytes);
	else
		connection->unpaid_bytes = 0;
	if (!payer || !limit)
		return;
	passage->departure_ns =
		later(passage->departure_ns, charge(payer, ios, bytes, passage->now_ns));
	if (!passage->payer_id && limit->delay_ns)
		passage->departure_ns =
			later(passage->departure_ns, delayed(connection, payer, passage->now_ns));
}

/*
 * A long write waits for the server to ask for its data, and reaches the disk when the last of that
 * has come. Its response would be too late to space such writes out, so for a goal it pays here.
 */
static __always_inline void on_invitation(struct connection *connection, struct passage *passage,
					  const struct message *message, bool outgoing)
{
	struct pending *slot = slot_of(connection, message->tag);
	const struct initiator_value *initiator = payer_of(connection, passage, slot->initiator_id);
	const struct limits_value *limit = initiator ? limits_of(initiator, passage->now_ns) : NULL;

	if (slot->tag != message->tag || !slot->started_ns)
		return;
	if (outgoing && limit && limit->share_iops && !slot->paid &&
	    message->data_bytes >= slot->bytes) {
		passage->departure_ns =
			later(passage->departure_ns, charge(initiator, 1, 0, passage->now_ns));
		slot->paid = true;
	}
	slot->wait_ns += passage->departure_ns - passage->now_ns;
}

static __always_inline void on_request(struct connection *connection, struct passage *passage,
				       const struct message *message, bool outgoing)
{
	struct pending *slot = slot_of(connection, message->tag);
	__u32 id = route(connection, message->unit);
	const struct initiator_value *initiator = bpf_map_lookup_elem(&initiators, &id);

	if (outgoing)
		pace_message(connection, passage, id, 1,
			     message->data_bytes ?: connection->response_bytes);
	if (initiator)
		wake(initiator->resource_id, WAKE_ON_IO);
	connection->latest = (struct pending){
		.started_ns = passage->now_ns,
		.tag = message->tag,
		.initiator_id = id,
		.bytes = message->data_bytes,
		.wait_ns = passage->departure_ns - passage->now_ns,
		.kind = (__u16)message->kind,
	};

	/* The older request keeps the slot: to evict it would hide just the slow ones. */
	if (slot->tag == message->tag || slot->started_ns < connection->in_step_since_ns + 1 ||
	    passage->now_ns - slot->started_ns > OLDEST_PENDING_NS)
		*slot = connection->latest;
}

static __always_inline void on_response(struct connection *connection, struct passage *passage,
					const struct message *message, bool outgoing)
{
	struct pending *slot = slot_of(connection, message->tag);
	bool timed = slot->tag == message->tag && slot->started_ns &&
		     slot->started_ns <= passage->now_ns;
	struct pending request = *(timed ? slot : &connection->latest);
	struct initiator_stats_key key = { request.initiator_id, request.kind };
	const struct initiator_value *initiator =
		bpf_map_lookup_elem(&initiators, &request.initiator_id);
	__u32 bytes = message->data_bytes ?: request.bytes;
	struct stats_value *totals;
	__u64 latency_ns, wait_ns;

	if (timed)
		slot->started_ns = 0;
	else
		connection->doubted_until_ns = passage->now_ns + DOUBT_NS;
	connection->response_bytes = message->data_bytes;
	if (outgoing)
		pace_message(connection, passage, request.initiator_id, !request.paid, bytes);
	if (!initiator || request.kind >= IO_KINDS || connection->queue != QUEUE_IO)
		return;
	totals = find_or_add(&initiator_stats, &key, &no_stats);
	if (!totals)
		return;
	if (!timed) {
		count_untimed(totals, bytes);
		return;
	}

	latency_ns = passage->departure_ns - request.started_ns;
	wait_ns = request.wait_ns + passage->departure_ns - passage->now_ns;
	__sync_fetch_and_add(&totals->requests, 1);
	__sync_fetch_and_add(&totals->device_ns, later(latency_ns, wait_ns) - wait_ns);
	count_timed(totals, later(latency_ns, wait_ns), wait_ns, bytes);
	if (initiator->goal_ns && latency_ns > initiator->goal_ns)
		wake(initiator->resource_id, WAKE_ON_BROKEN_GOAL);
}

/* Returns whether it is a header. */
VERIFIED_ONCE int take_header(struct connection *connection, struct passage *passage, bool outgoing)
{
	struct message message = {};
	struct stream *stream;
	bool requests;

	if (!connection || !passage)
		return false;
	stream = outgoing ? &connection->sent : &connection->received;
	requests = outgoing == (connection->setup.is_client != 0);
	if (!decode(connection->setup.protocol, stream, requests, &message)) {
		/* Only a login says which digests iSCSI uses, so each loss of step tries the next.
		 */
		stream->digests += stream->in_step;
		stream->in_step = false;
		return false;
	}
	if (!stream->in_step && !requests)
		connection->in_step_since_ns = passage->now_ns;
	stream->in_step = true;
	stream->skip_bytes = message.length_bytes - stream->header_bytes;
	stream->header_bytes = 0;

	if (outgoing && connection->queue != QUEUE_ADMIN && message.queue != QUEUE_UNKNOWN)
		connection->queue = message.queue;
	if (message.role == ROLE_REQUEST)
		on_request(connection, passage, &message, outgoing);
	else if (message.role == ROLE_RESPONSE)
		on_response(connection, passage, &message, outgoing);
	else if (message.role == ROLE_INVITATION)
		on_invitation(connection, passage, &message, outgoing);
	return true;
}

/* Passes over data and gathers the next header. Returns whether that is whole. */
static __always_inline bool gather(struct walk *walk, struct stream *stream)
{
	__u32 left_bytes = walk->end - walk->offset;
	__u32 skipped_bytes = stream->skip_bytes < left_bytes ? stream->skip_bytes : left_bytes;
	__u64 at = stream->header_bytes & 63;
	__u64 bytes = wanted_header_bytes(walk->connection->setup.protocol, stream) - at;

	stream->skip_bytes -= skipped_bytes;
	walk->offset += skipped_bytes;
	left_bytes -= skipped_bytes;
	bytes = bytes < left_bytes ? bytes : left_bytes;

	/* In this form the verifier sees that it is from 1 to MAX_HEADER_BYTES. */
	bytes--;
	barrier_var(bytes);
	if (bytes >= MAX_HEADER_BYTES ||
	    bpf_skb_load_bytes(walk->skb, walk->offset, stream->header + at, (__u32)bytes + 1)) {
		walk->offset = walk->end;
		return false;
	}
	walk->offset += (__u32)bytes + 1;
	stream->header_bytes = (__u8)(at + bytes + 1);
	return stream->header_bytes ==
	       wanted_header_bytes(walk->connection->setup.protocol, stream);
}

/* Returns 1 to end the loop. */
static __always_inline long step(struct walk *walk, bool outgoing)
{
	struct connection *connection = walk->connection;
	struct stream *stream = outgoing ? &connection->sent : &connection->received;

	if (!gather(walk, stream))
		return walk->offset >= walk->end;
	if (!take_header(connection, &walk->passage, outgoing))
		return 1;
	return walk->offset >= walk->end;
}

static long step_sent(__u32 index, struct walk *walk)
{
	return step(walk, true);
}

static long step_received(__u32 index, struct walk *walk)
{
	return step(walk, false);
}

static __always_inline bool is_near(__u32 seq, __u32 other_seq)
{
	return seq - other_seq + MAX_WINDOW_BYTES < 2 * MAX_WINDOW_BYTES;
}

/* Moves the stream to a segment that does not follow on from the last. */
static __always_inline void jump(struct stream *stream, __u32 seq)
{
	__u32 gap_bytes = seq - stream->next_seq;

	if (stream->started && gap_bytes <= stream->skip_bytes)
		stream->skip_bytes -= gap_bytes;
	else
		stream->in_step = false;
	stream->started = true;
	stream->next_seq = seq;
}

/* Sets the walk to the bytes that the stream has not seen yet. Returns how many they are. */
static __always_inline __u32 take_up(struct stream *stream, const struct segment *segment,
				     struct walk *walk)
{
	__u32 seen_bytes = stream->next_seq - segment->seq, bytes = segment->end - segment->offset;

	if (seen_bytes >= bytes)
		return 0;
	if (!stream->in_step) {
		stream->skip_bytes = 0;
		stream->header_bytes = stream->continues = 0;
	}
	stream->next_seq = segment->seq + bytes;
	walk->offset = segment->offset + seen_bytes;
	walk->end = segment->end;
	return bytes - seen_bytes;
}

/* The first copy may have been one that TCP refused, with other requests in it. */
static __always_inline bool repeats_unacknowledged(const struct stream *stream,
						   const struct segment *segment, __u32 acked_seq)
{
	__u32 end_seq = segment->seq + segment->end - segment->offset;

	return stream->next_seq - segment->seq - 1 < MAX_JUMP_BYTES &&
	       stream->next_seq - acked_seq - 1 < MAX_WINDOW_BYTES &&
	       end_seq - acked_seq - 1 < MAX_WINDOW_BYTES;
}

VERIFIED_ONCE int receive(struct __sk_buff *skb)
{
	struct walk walk = { .skb = skb };
	struct segment segment = {};
	struct stream *stream;
	__u32 acked_seq;

	if (!read_segment(skb, false, &segment) || segment.offset == segment.end)
		return TC_ACT_UNSPEC;
	walk.connection = bpf_map_lookup_elem(&connections, &segment.key);
	if (!walk.connection)
		return TC_ACT_UNSPEC;

	/* Anyone can send a segment, so a gap is believed only once this host has acknowledged it.
	 */
	stream = &walk.connection->received;
	acked_seq = walk.connection->acked_seq;
	if (!stream->started ||
	    (walk.connection->sent.started && stream->next_seq - acked_seq > MAX_WINDOW_BYTES &&
	     segment.seq - acked_seq < MAX_JUMP_BYTES))
		jump(stream, segment.seq);
	walk.passage.now_ns = walk.passage.departure_ns = bpf_ktime_get_ns();
	if (repeats_unacknowledged(stream, &segment, acked_seq))
		walk.connection->doubted_until_ns = walk.passage.now_ns + DOUBT_NS;
	if (take_up(stream, &segment, &walk))
		bpf_loop(MAX_STEPS, step_received, &walk, 0);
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

/*
 * Only a request says which unit it is for. So where units are on several resources, and the server
 * may have read other requests than these programs have, the one with a limit pays for all.
 */
static __always_inline __u32 sole_payer_id(struct connection *connection, __u64 now_ns)
{
	const struct stream *received = &connection->received;

	if (!connection->setup.is_mixed)
		return connection->setup.initiator_ids[0];
	if (!received->in_step || (__s32)(connection->acked_seq - received->next_seq) > 0)
		connection->doubted_until_ns = now_ns + DOUBT_NS;
	if (connection->adopted_ns || now_ns < connection->doubted_until_ns)
		return strictest_id(connection, now_ns);
	return 0;
}

static __always_inline void charge_packet(struct walk *walk, __u32 new_bytes)
{
	struct connection *connection = walk->connection;
	const struct initiator_value *initiator;
	__s32 bytes = (__s32)new_bytes;

	walk->passage.payer_id = sole_payer_id(connection, walk->passage.now_ns);
	initiator = payer_of(connection, &walk->passage, 0);

	/* A client's last responses are owed by nobody once it has been idle. */
	if (connection->setup.is_client &&
	    walk->passage.now_ns >
		    later(connection->sent_ns, connection->departure_ns) + MAX_BACKLOG_NS)
		connection->unpaid_bytes = 0;

	/* The last message's headers are made good here, and earn no credit beyond that. */
	if (connection->unpaid_bytes < 0 || !connection->sent.in_step) {
		bytes += connection->unpaid_bytes;
		connection->unpaid_bytes = 0;
	}
	if (initiator && !connection->setup.is_mixed &&
	    !is_charged(limits_of(initiator, walk->passage.now_ns))) {
		walk->passage.is_free = true;
		connection->delay_ns = 0;
		connection->sent_ns = walk->passage.now_ns;
		initiator = NULL;
	}
	if (initiator)
		walk->passage.departure_ns =
			later(walk->passage.departure_ns,
			      later(delayed(connection, initiator, walk->passage.now_ns),
				    charge(initiator, 0, bytes > 0 ? (__u32)bytes : 0,
					   walk->passage.now_ns)));
	bpf_loop(MAX_STEPS, step_sent, walk, 0);

	/* What cannot be cut into messages, such as TLS, pays for each packet. */
	if (initiator && !connection->sent.in_step)
		walk->passage.departure_ns = later(walk->passage.departure_ns,
						   charge(initiator, 1, 0, walk->passage.now_ns));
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
	struct walk walk = { .skb = skb };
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
	walk.connection = connection = connection ?: adopt(skb, &segment);
	if (!connection || connection->setup.ifindex != skb->ifindex)
		return TC_ACT_UNSPEC;

	follow(connection, &segment);
	if (segment.syn)
		return TC_ACT_UNSPEC;
	walk.passage.now_ns = bpf_ktime_get_ns();
	follow_acknowledgements(connection, skb, walk.passage.now_ns);

	/* A bare acknowledgement leaves at once where it can, so that the peer's TCP does not wait.
	 */
	if (segment.offset == segment.end && !segment.fin) {
		walk.passage.departure_ns = earliest_acknowledgement_ns(connection);
		note_acknowledgement(connection, walk.passage.now_ns);
		return walk.passage.departure_ns > walk.passage.now_ns
			       ? hold(skb, connection->setup.handling, copy,
				      walk.passage.departure_ns)
			       : TC_ACT_UNSPEC;
	}

	walk.passage.departure_ns = later(walk.passage.now_ns, next_in_order_ns(connection));
	new_bytes = take_up(&connection->sent, &segment, &walk);
	if (new_bytes)
		charge_packet(&walk, new_bytes);

	if (walk.passage.departure_ns > walk.passage.now_ns)
		connection->departure_ns = walk.passage.departure_ns;
	else if (walk.passage.now_ns > connection->departure_ns + LINGER_NS)
		return TC_ACT_UNSPEC;
	if (connection->setup.handling == HANDLING_DETACH && !segment.fin &&
	    skb->len <= MAX_PLAIN_PACKET_BYTES &&
	    owes_acknowledgement(connection, walk.passage.now_ns))
		send_copy(skb, copy, COPY_ACKNOWLEDGEMENT, 0);
	return hold(skb, connection->setup.handling, copy, walk.passage.departure_ns);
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
