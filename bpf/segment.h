/* Finds the TCP segment in a packet. */
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "network.h"

#define IPV4_FRAGMENT_BITS 0x3fff

/* BIG TCP's hop-by-hop header, which carries the length that the IPv6 header cannot. */
#define JUMBO_HEADER_BYTES 8

struct segment {
	struct connection_key key;
	__u32 seq;
	__u32 ack_seq;
	__u32 ip_offset;
	__u32 tcp_offset;
	__u32 offset; /* of the payload */
	__u32 end;
	bool syn, fin, ack;
};

/* Both leave the offset at the TCP header. A length of 0 is BIG TCP's: the whole packet. */
static __always_inline bool read_ipv4(struct __sk_buff *skb, struct segment *segment, __u32 *source,
				      __u32 *destination)
{
	struct iphdr ip;

	if (bpf_skb_load_bytes(skb, segment->offset, &ip, sizeof(ip)) ||
	    ip.protocol != IPPROTO_TCP || (ip.frag_off & bpf_htons(IPV4_FRAGMENT_BITS)))
		return false;
	source[2] = destination[2] = bpf_htonl(0xffff);
	source[3] = ip.saddr;
	destination[3] = ip.daddr;
	segment->end = ip.tot_len ? segment->offset + bpf_ntohs(ip.tot_len) : skb->len;
	segment->offset += ip.ihl * 4U;
	return true;
}

static __always_inline bool read_ipv6(struct __sk_buff *skb, struct segment *segment, __u32 *source,
				      __u32 *destination)
{
	struct ipv6hdr ip;
	bool jumbo;

	if (bpf_skb_load_bytes(skb, segment->offset, &ip, sizeof(ip)))
		return false;
	jumbo = !ip.payload_len && ip.nexthdr == IPPROTO_HOPOPTS;
	if (ip.nexthdr != IPPROTO_TCP && !jumbo)
		return false;
	for (int i = 0; i < 4; i++) {
		source[i] = ip.saddr.in6_u.u6_addr32[i];
		destination[i] = ip.daddr.in6_u.u6_addr32[i];
	}
	segment->offset += sizeof(ip);
	segment->end = ip.payload_len ? segment->offset + bpf_ntohs(ip.payload_len) : skb->len;
	segment->offset += jumbo ? JUMBO_HEADER_BYTES : 0;
	return true;
}

/* The segment must start zeroed. */
static __always_inline bool read_segment(struct __sk_buff *skb, bool outgoing,
					 struct segment *segment)
{
	__u32 *source = outgoing ? segment->key.local : segment->key.remote;
	__u32 *destination = outgoing ? segment->key.remote : segment->key.local;
	const struct ethhdr *ethernet =
		(void *)(long)skb->data; /* NOLINT(performance-no-int-to-ptr) */
	const void *linear_end =
		(void *)(long)skb->data_end; /* NOLINT(performance-no-int-to-ptr) */
	bool found = false;
	struct tcphdr tcp;

	/* A tunnel's packets have no link header. */
	if ((const void *)(ethernet + 1) <= linear_end && ethernet->h_proto == skb->protocol)
		segment->offset = segment->ip_offset = ETH_HLEN;
	if (skb->protocol == bpf_htons(ETH_P_IP))
		found = read_ipv4(skb, segment, source, destination);
	else if (skb->protocol == bpf_htons(ETH_P_IPV6))
		found = read_ipv6(skb, segment, source, destination);
	if (!found || bpf_skb_load_bytes(skb, segment->offset, &tcp, sizeof(tcp)) || tcp.rst)
		return false;

	segment->key.local_port = outgoing ? tcp.source : tcp.dest;
	segment->key.remote_port = outgoing ? tcp.dest : tcp.source;
	segment->seq = bpf_ntohl(tcp.seq);
	segment->ack_seq = bpf_ntohl(tcp.ack_seq);
	segment->syn = tcp.syn;
	segment->fin = tcp.fin;
	segment->ack = tcp.ack;
	segment->tcp_offset = segment->offset;
	segment->offset += tcp.doff * 4U;
	return segment->offset <= segment->end && segment->end <= skb->len;
}
