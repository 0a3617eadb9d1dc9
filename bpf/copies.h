/*
 * Holds a packet by sending copies of it.
 *
 * While a socket has packets in a qdisc, TCP Small Queues holds its next messages back and merges
 * them, and the peer answers a merged segment with a burst. A copy belongs to no socket. It comes
 * through the egress program again on this CPU, before the call returns, and is finished there.
 */
#pragma once

#include <linux/pkt_cls.h>
#include <stddef.h>

#include "common.h"
#include "segment.h"

enum copy_kind {
	COPY_NONE,
	COPY_HELD,
	COPY_ACKNOWLEDGEMENT,
};

struct copy {
	enum copy_kind kind;
	__u64 departure_ns;
};

/* The copy that this CPU is sending. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct copy);
} copying SEC(".maps");

/*
 * Ends a packet, and tells its sender that it has left. tcx takes TC_ACT_STOLEN to mean "next", and
 * TC_ACT_SHOT would have TCP send it again. A redirect to no interface works under tcx and filters.
 */
static __always_inline int consume(void)
{
	return (int)bpf_redirect(0, 0);
}

/* Returns whether it came through. */
static __always_inline bool send_copy(struct __sk_buff *skb, struct copy *copy, enum copy_kind kind,
				      __u64 departure_ns)
{
	bool came_through;

	*copy = (struct copy){ kind, departure_ns };
	bpf_clone_redirect(skb, skb->ifindex, 0);
	came_through = *(volatile enum copy_kind *)&copy->kind == COPY_NONE;
	copy->kind = COPY_NONE;
	return came_through;
}

static __always_inline int hold(struct __sk_buff *skb, enum handling handling, struct copy *copy,
				__u64 departure_ns)
{
	if (handling == HANDLING_DETACH && send_copy(skb, copy, COPY_HELD, departure_ns))
		return consume();
	bpf_skb_set_tstamp(skb, departure_ns, BPF_SKB_TSTAMP_DELIVERY_MONO);
	return TC_ACT_UNSPEC;
}

/* The card finishes TCP's checksum, which so far covers only the addresses and the length. */
static __always_inline int cut_to_headers(struct __sk_buff *skb, const struct segment *segment)
{
	bool is_ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	__u32 ip = segment->ip_offset, tcp = segment->tcp_offset;
	__u32 counted_from = is_ipv4 ? ip : tcp;
	__be16 before = bpf_htons(segment->end - counted_from),
	       after = bpf_htons(segment->offset - counted_from);

	if (bpf_skb_change_tail(skb, segment->offset, 0) ||
	    bpf_skb_store_bytes(skb,
				ip + (is_ipv4 ? offsetof(struct iphdr, tot_len)
					      : offsetof(struct ipv6hdr, payload_len)),
				&after, sizeof(after), 0) ||
	    (is_ipv4 && bpf_l3_csum_replace(skb, ip + offsetof(struct iphdr, check), before, after,
					    sizeof(after))) ||
	    bpf_l4_csum_replace(skb, tcp + offsetof(struct tcphdr, check),
				bpf_htons(segment->end - tcp), bpf_htons(segment->offset - tcp),
				BPF_F_PSEUDO_HDR | sizeof(after)))
		return consume();

	/* fq would not look at the held packets' flow before the next of them is due. */
	bpf_set_hash(skb, skb->hash ^ 1);
	return TC_ACT_UNSPEC;
}

static __always_inline int finish_copy(struct __sk_buff *skb, struct copy *copy)
{
	enum copy_kind kind = copy->kind;
	struct segment segment = {};

	copy->kind = COPY_NONE;
	if (kind == COPY_ACKNOWLEDGEMENT)
		return read_segment(skb, true, &segment) ? cut_to_headers(skb, &segment)
							 : consume();
	bpf_skb_set_tstamp(skb, later(copy->departure_ns, skb->tstamp),
			   BPF_SKB_TSTAMP_DELIVERY_MONO);
	return TC_ACT_UNSPEC;
}
