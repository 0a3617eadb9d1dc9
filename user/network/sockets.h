/* This network namespace's TCP sockets, and the interfaces that they use. */
#pragma once

#include "config/address.h"
#include "network.h"

struct tcp_socket {
	struct endpoint local, remote;
	uint32_t bound_ifindex; /* 0 for none */
	bool listens;
	uint64_t sent_bytes, received_bytes; /* only from sockets_list_with_bytes() */
};

struct sockets {
	struct tcp_socket *items;
	size_t count;
};

static inline void sockets_free(struct sockets *sockets)
{
	free(sockets->items);
}

#define AUTO_SOCKETS __attribute__((cleanup(sockets_free)))

/* Those that listen or are established. */
int sockets_list(struct sockets *sockets);
int sockets_list_with_bytes(struct sockets *sockets);

struct connection_key socket_key(const struct tcp_socket *socket);

/* The interface that its packets leave by, and the one that has its address. 0 if there is none. */
uint32_t socket_egress_ifindex(const struct tcp_socket *socket);
uint32_t socket_home_ifindex(const struct tcp_socket *socket);
