/*
 * Tells most packets from storage's by their ports. The hooks see all of an interface's traffic,
 * and a helper call or a look-up in a hash map would cost the rest several times as much.
 */
#pragma once

#include "segment.h"

/* A bit for each port, in network byte order, on which a followed connection's server has been. */
__u64 server_ports[PORT_WORDS];

static __always_inline bool is_server_port(__u64 port)
{
	return server_ports[port / 64] >> port % 64 & 1;
}

/* True too where the headers are not at hand. */
static __always_inline bool may_be_storage(const struct __sk_buff *skb)
{
	const void *header = (void *)(long)skb->data;  /* NOLINT(performance-no-int-to-ptr) */
	const void *end = (void *)(long)skb->data_end; /* NOLINT(performance-no-int-to-ptr) */
	const struct ethhdr *ethernet = header;
	const __be16 *ports;

	if ((const void *)(ethernet + 1) > end)
		return true;
	if (ethernet->h_proto == skb->protocol)
		header = ethernet + 1;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		const struct iphdr *ip = header;

		if ((const void *)(ip + 1) > end)
			return true;
		if (ip->protocol != IPPROTO_TCP)
			return false;
		ports = header + ip->ihl * 4UL;
	} else if (skb->protocol == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = header;

		if ((const void *)(ip + 1) > end)
			return true;
		if (ip->nexthdr != IPPROTO_TCP)
			return ip->nexthdr == IPPROTO_HOPOPTS;
		ports = (const void *)(ip + 1);
	} else {
		return false;
	}
	return (const void *)(ports + 2) > end || is_server_port(ports[0]) ||
	       is_server_port(ports[1]);
}
