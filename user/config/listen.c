#include "config/listen.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/units.h"

/* No name is looked up: the daemon starts before the resolver may, and must not wait for it. */
static const char *numeric(const char *host)
{
	if (!*host)
		return "0.0.0.0";
	return strcasecmp(host, "localhost") == 0 ? "127.0.0.1" : host;
}

static bool set_v4(struct listen_address *place, const char *host, uint16_t port)
{
	struct sockaddr_in address = { .sin_family = AF_INET, .sin_port = htons(port) };

	if (inet_pton(AF_INET, host, &address.sin_addr) != 1)
		return false;
	*place = (struct listen_address){ .address.v4 = address, .address_bytes = sizeof(address) };
	text_set(place->text, sizeof(place->text), "%s:%u", host, port);
	return true;
}

static bool set_v6(struct listen_address *place, const char *host, uint16_t port)
{
	struct sockaddr_in6 address = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
	char canonical[INET6_ADDRSTRLEN];

	if (inet_pton(AF_INET6, host, &address.sin6_addr) != 1)
		return false;
	*place = (struct listen_address){ .address.v6 = address, .address_bytes = sizeof(address) };
	inet_ntop(AF_INET6, &address.sin6_addr, canonical, sizeof(canonical));
	text_set(place->text, sizeof(place->text), "[%s]:%u", canonical, port);
	return true;
}

int listen_address_parse(const char *text, struct listen_address *place)
{
	AUTO_FREE char *host = must_strdup(text);
	char *colon = strrchr(host, ':');
	size_t port = 0;
	bool found;

	if (!colon || strchr(colon, ']') || strchr(host, '/'))
		return fail(-EINVAL, "\"%.64s\" is not ADDRESS:PORT; write one like 127.0.0.1:9797",
			    text);
	if (parse_count(colon + 1, 1, UINT16_MAX, &port))
		return fail(-EINVAL, "\"%.64s\" does not end with a port from 1 to 65535", text);
	*colon = '\0';
	if (host[0] == '[' && colon[-1] == ']') {
		colon[-1] = '\0';
		found = set_v6(place, host + 1, (uint16_t)port);
	} else {
		found = set_v4(place, numeric(host), (uint16_t)port);
	}
	return found ? 0
		     : fail(-EINVAL, "\"%.64s\" does not start with an address; write %s", text,
			    "one like 192.0.2.1, [2001:db8::1] or localhost");
}
