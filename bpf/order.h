/*
 * Keeps held packets acceptable to the peer's TCP: in order, and their acknowledgements neither
 * late nor overtaken too far.
 */
#pragma once

#include "common.h"
#include "network.h"

/*
 * A copy goes to its CPU's queue of the card, and each queue's fq has a timer with 10 us of slack.
 */
#define CPU_CHANGE_NS 20000

/*
 * The stages cover three quarters of a window, because one acknowledgement can overshoot a stage.
 */
#define STAGES_PER_WINDOW (ACK_STAGES * 4 / 3)

/* A peer's congestion window is ten segments at least, and it probes for a loss after 2 ms. */
#define MAX_UNTOLD_PACKETS 4
#define MAX_UNTOLD_NS 2000000

struct tcp_sock {
	__u32 rcv_wnd;
} __attribute__((preserve_access_index));

static __always_inline __u64 next_in_order_ns(struct connection *connection)
{
	__u32 cpu = bpf_get_smp_processor_id(), before = connection->cpu;

	connection->cpu = cpu;
	return connection->departure_ns + (cpu == before ? 1 : CPU_CHANGE_NS);
}

/*
 * TCP discards a segment whose acknowledgement is more than the largest window out of date (RFC
 * 5961). So the acknowledged bytes are cut into stages, and each keeps the departure time of its
 * last held packet.
 */
static __always_inline void follow_acknowledgements(struct connection *connection,
						    struct __sk_buff *skb, __u64 now_ns)
{
	struct bpf_sock *socket = skb->sk;
	const struct tcp_sock *tcp = socket ? bpf_skc_to_tcp_sock(socket) : NULL;
	__u32 stage_bytes;

	if (tcp && tcp->rcv_wnd > connection->window_bytes)
		connection->window_bytes = tcp->rcv_wnd;
	stage_bytes = connection->window_bytes / STAGES_PER_WINDOW;
	if (!stage_bytes || connection->departure_ns <= now_ns) {
		connection->stage_seq = connection->acked_seq;
		return;
	}
	for (int i = 0;
	     i < ACK_STAGES && connection->acked_seq - connection->stage_seq >= stage_bytes; i++) {
		connection->stage_ends_ns[connection->stage++ % ACK_STAGES] =
			connection->departure_ns;
		connection->stage_seq += stage_bytes;
	}
}

/* Not before the packets of the oldest stage. */
static __always_inline __u64 earliest_acknowledgement_ns(const struct connection *connection)
{
	return connection->stage_ends_ns[connection->stage % ACK_STAGES];
}

static __always_inline void note_acknowledgement(struct connection *connection, __u64 now_ns)
{
	connection->told_seq = connection->acked_seq;
	connection->told_ns = now_ns;
	connection->untold_packets = 0;
}

/*
 * TCP sends no acknowledgement of its own for what a held packet acknowledges. The peer would run
 * out of congestion window, stop, and then send its requests in a burst.
 */
static __always_inline bool owes_acknowledgement(struct connection *connection, __u64 now_ns)
{
	if (connection->acked_seq == connection->told_seq ||
	    connection->departure_ns < now_ns + MAX_UNTOLD_NS ||
	    earliest_acknowledgement_ns(connection) > now_ns)
		return false;
	if (++connection->untold_packets < MAX_UNTOLD_PACKETS &&
	    now_ns - connection->told_ns < MAX_UNTOLD_NS)
		return false;
	note_acknowledgement(connection, now_ns);
	return true;
}
