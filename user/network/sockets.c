#include "network/sockets.h"

#include <errno.h>
#include <linux/bpf.h>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/tcp.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "network/netlink.h"

static struct endpoint endpoint_of(uint8_t family, const uint32_t *words, uint16_t port)
{
	struct endpoint endpoint = { .port = ntohs(port) };

	if (family == AF_INET6) {
		memcpy(&endpoint.address, words, sizeof(endpoint.address));
	} else {
		endpoint.address.s6_addr32[2] = htonl(0xffff);
		endpoint.address.s6_addr32[3] = words[0];
	}
	return endpoint;
}

static int on_socket(const struct nlmsghdr *reply, void *context)
{
	const struct inet_diag_msg *found = mnl_nlmsg_get_payload(reply);
	const struct nlattr *counts = attribute_of(reply, sizeof(*found), INET_DIAG_INFO);
	size_t length = counts ? mnl_attr_get_payload_len(counts) : 0;
	struct sockets *sockets = context;
	struct tcp_info info = {};

	if (counts)
		memcpy(&info, mnl_attr_get_payload(counts),
		       length < sizeof(info) ? length : sizeof(info));
	*APPEND(sockets->items, sockets->count) = (struct tcp_socket){
		.local = endpoint_of(found->idiag_family, found->id.idiag_src,
				     found->id.idiag_sport),
		.remote = endpoint_of(found->idiag_family, found->id.idiag_dst,
				      found->id.idiag_dport),
		.bound_ifindex = found->id.idiag_if,
		.listens = found->idiag_state == BPF_TCP_LISTEN,
		.sent_bytes = info.tcpi_bytes_acked,
		.received_bytes = info.tcpi_bytes_received,
	};
	return MNL_CB_OK;
}

static int list(struct sockets *sockets, uint8_t extensions)
{
	static const uint8_t families[] = { AF_INET, AF_INET6 };
	AUTO_NETLINK struct mnl_socket *netlink = netlink_open(NETLINK_SOCK_DIAG, NULL);
	int err = netlink ? 0 : -errno;

	*sockets = (struct sockets){};
	for (size_t i = 0; !err && i < ARRAY_SIZE(families); i++) {
		struct request request;
		struct inet_diag_req_v2 *wanted =
			request_start(&request, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, sizeof(*wanted));

		wanted->sdiag_family = families[i];
		wanted->sdiag_protocol = IPPROTO_TCP;
		wanted->idiag_states = 1U << BPF_TCP_LISTEN | 1U << BPF_TCP_ESTABLISHED;
		wanted->idiag_ext = extensions;
		err = netlink_ask(netlink, &request, on_socket, sockets);
	}
	return err ? fail(err, "cannot list the TCP connections: %s; it needs the module tcp_diag",
			  strerror(-err))
		   : 0;
}

int sockets_list(struct sockets *sockets)
{
	return list(sockets, 0);
}

int sockets_list_with_bytes(struct sockets *sockets)
{
	return list(sockets, 1U << (INET_DIAG_INFO - 1));
}

struct connection_key socket_key(const struct tcp_socket *socket)
{
	struct connection_key key = {
		.local_port = htons(socket->local.port),
		.remote_port = htons(socket->remote.port),
	};

	memcpy(key.local, &socket->local.address, sizeof(key.local));
	memcpy(key.remote, &socket->remote.address, sizeof(key.remote));
	return key;
}

static void put_address(struct request *request, uint16_t type, const struct in6_addr *address)
{
	if (IN6_IS_ADDR_V4MAPPED(address))
		mnl_attr_put_u32(request_header(request), type, address->s6_addr32[3]);
	else
		mnl_attr_put(request_header(request), type, sizeof(*address), address);
}

static struct rtmsg *start_lookup(struct request *request, const struct in6_addr *destination)
{
	struct rtmsg *route = request_start(request, RTM_GETROUTE, 0, sizeof(*route));
	bool is_ipv4 = IN6_IS_ADDR_V4MAPPED(destination);

	route->rtm_family = is_ipv4 ? AF_INET : AF_INET6;
	route->rtm_dst_len = is_ipv4 ? 32 : 128;
	put_address(request, RTA_DST, destination);
	return route;
}

static int on_route(const struct nlmsghdr *reply, void *ifindex)
{
	*(uint32_t *)ifindex = attribute_number(attribute_of(reply, sizeof(struct rtmsg), RTA_OIF));
	return MNL_CB_OK;
}

static uint32_t look_up(struct request *request)
{
	AUTO_NETLINK struct mnl_socket *netlink = netlink_open(NETLINK_ROUTE, NULL);
	uint32_t ifindex = 0;

	return netlink && netlink_ask(netlink, request, on_route, &ifindex) == 0 ? ifindex : 0;
}

/* Policy rules and multipath routes look at the source and the ports too. */
uint32_t socket_egress_ifindex(const struct tcp_socket *socket)
{
	struct request request;
	struct rtmsg *route = start_lookup(&request, &socket->remote.address);
	struct nlmsghdr *header = request_header(&request);

	route->rtm_src_len = route->rtm_dst_len;
	put_address(&request, RTA_SRC, &socket->local.address);
	mnl_attr_put_u8(header, RTA_IP_PROTO, IPPROTO_TCP);
	mnl_attr_put_u16(header, RTA_SPORT, htons(socket->local.port));
	mnl_attr_put_u16(header, RTA_DPORT, htons(socket->remote.port));
	if (socket->bound_ifindex)
		mnl_attr_put_u32(header, RTA_OIF, socket->bound_ifindex);
	return look_up(&request);
}

/* The route to a local address is kept on the interface that has it. */
uint32_t socket_home_ifindex(const struct tcp_socket *socket)
{
	struct request request;

	start_lookup(&request, &socket->local.address)->rtm_flags = RTM_F_FIB_MATCH;
	return look_up(&request);
}
