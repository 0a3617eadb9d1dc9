/* An address and a port to listen on. */
#pragma once

#include <netinet/in.h>

#include "base/base.h"

struct listen_address {
	union {
		struct sockaddr any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	} address;
	socklen_t address_bytes;			  /* 0 when not set */
	char text[sizeof("[]:65535") + INET6_ADDRSTRLEN]; /* canonical, so equal texts bind alike */
};

/* Takes 192.0.2.1:PORT, [2001:db8::1]:PORT, localhost:PORT, and :PORT for every IPv4 address. */
int listen_address_parse(const char *text, struct listen_address *place);
