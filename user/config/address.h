/* Network addresses, and the patterns that name initiators. */
#pragma once

#include <netinet/in.h>

#include "base/base.h"

/* The longest iSCSI name, by RFC 7143. */
#define MAX_ISCSI_NAME_BYTES 223

/* IPv4 is kept as ::ffff:a.b.c.d. Takes brackets and a zone, as in [fe80::1%eth0]. */
bool address_parse(const char *text, struct in6_addr *address);

struct address_text {
	char text[INET6_ADDRSTRLEN];
};

struct address_text address_show(const struct in6_addr *address);
bool address_is_any(const struct in6_addr *address);

/* A name or an address, with or without a port, as a URL has them. */
bool is_host_and_port(const char *text);

/* Whether the text is meant as an address, a prefix or an iSCSI name, even if it is misspelt. */
bool looks_like_initiator(const char *text);

/* Checks an address, a prefix, or an iSCSI name or glob. Gives a malloc'd canonical form. */
int initiator_pattern_parse(const char *text, char **pattern);

/*
 * 0 if a canonical pattern does not match. Otherwise it is higher the closer the match: a prefix
 * by its length, then a glob, then an address, then a full name. The name may be empty.
 */
int initiator_pattern_match(const char *pattern, const struct in6_addr *address, const char *name);

#define NFS_PORT 2049

struct endpoint {
	struct in6_addr address;
	uint16_t port;
};

/* Takes "192.0.2.1:3260" or "[2001:db8::1]:3260". */
bool endpoint_parse(const char *text, struct endpoint *endpoint);

/* A portal on the unspecified address stands for all. */
bool endpoint_covers(const struct endpoint *portal, const struct endpoint *endpoint);
