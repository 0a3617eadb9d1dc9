#include "config/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <fnmatch.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/units.h"

#define ADDRESS_BITS 128
#define IPV4_BITS 32

#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"
#define IPV6_CHARACTERS "0123456789abcdefABCDEF:."

enum closeness {
	BY_GLOB = ADDRESS_BITS + 1,
	BY_ADDRESS,
	BY_NAME,
};

struct prefix {
	struct in6_addr address;
	unsigned int bits; /* of the 128 */
};

bool address_parse(const char *text, struct in6_addr *address)
{
	char bare[INET6_ADDRSTRLEN + 1];

	text += *text == '[';
	text_set(bare, sizeof(bare), "%.*s", (int)strcspn(text, "]%"), text);
	*address = (struct in6_addr){ .s6_addr = { [10] = 0xff, [11] = 0xff } };
	return inet_pton(AF_INET, bare, &address->s6_addr32[3]) == 1 ||
	       inet_pton(AF_INET6, bare, address) == 1;
}

struct address_text address_show(const struct in6_addr *address)
{
	struct address_text shown = {};

	if (IN6_IS_ADDR_V4MAPPED(address))
		inet_ntop(AF_INET, &address->s6_addr32[3], shown.text, sizeof(shown.text));
	else
		inet_ntop(AF_INET6, address, shown.text, sizeof(shown.text));
	return shown;
}

bool address_is_any(const struct in6_addr *address)
{
	return IN6_IS_ADDR_UNSPECIFIED(address) ||
	       (IN6_IS_ADDR_V4MAPPED(address) && !address->s6_addr32[3]);
}

static bool is_name(const char *text)
{
	return strncasecmp(text, "iqn.", 4) == 0 || strncasecmp(text, "eui.", 4) == 0 ||
	       strncasecmp(text, "naa.", 4) == 0;
}

bool looks_like_initiator(const char *text)
{
	const char *digits = strchr(text, ':') ? "0123456789abcdefABCDEF:.[]" : "0123456789.*";
	size_t length = strspn(text, digits);

	return is_name(text) || (length && strchr("/%", text[length]));
}

static struct in6_addr masked(struct in6_addr address, unsigned int bits)
{
	for (unsigned int bit = bits; bit < ADDRESS_BITS; bit++)
		address.s6_addr[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
	return address;
}

static bool prefix_parse(const char *text, struct prefix *prefix)
{
	size_t length = strcspn(text, "/");
	AUTO_FREE char *address = must_format("%.*s", (int)length, text);
	unsigned int most = strchr(address, ':') ? ADDRESS_BITS : IPV4_BITS;
	const char *bracket = strchr(address, ']');
	unsigned long bits = most;
	char *end = "";

	if (text[length] && !isdigit((unsigned char)text[length + 1]))
		return false;
	if (text[length])
		bits = strtoul(text + length + 1, &end, 10);
	prefix->bits = (unsigned int)bits + ADDRESS_BITS - most;
	return !*end && bits <= most && !(bracket && bracket[1]) &&
	       address_parse(address, &prefix->address);
}

static char *prefix_spell(const struct prefix *prefix)
{
	struct in6_addr address = masked(prefix->address, prefix->bits);
	unsigned int hidden = IN6_IS_ADDR_V4MAPPED(&address) ? ADDRESS_BITS - IPV4_BITS : 0;

	if (prefix->bits == ADDRESS_BITS)
		return must_strdup(address_show(&address).text);
	return must_format("%s/%u", address_show(&address).text, prefix->bits - hidden);
}

int initiator_pattern_parse(const char *text, char **pattern)
{
	struct in6_addr network;
	struct prefix prefix;

	if (is_name(text) && strlen(text) > MAX_ISCSI_NAME_BYTES)
		return fail(-EINVAL, "\"%.20s...\" is too long for an iSCSI name", text);
	if (is_name(text)) {
		*pattern = must_strdup(text);
		for (char *at = *pattern; *at; at++)
			*at = (char)tolower((unsigned char)*at);
		return 0;
	}
	if (!prefix_parse(text, &prefix))
		return fail(-EINVAL, "\"%.64s\" is not an initiator; write %s", text,
			    "an address (192.0.2.2), a prefix (192.0.2.0/24) or an iSCSI name");

	network = masked(prefix.address, prefix.bits);
	if (!IN6_ARE_ADDR_EQUAL(&network, &prefix.address)) {
		AUTO_FREE char *whole = prefix_spell(&prefix);

		return fail(-EINVAL, "\"%.64s\" may mean one host or its network; write %s or %s",
			    text, address_show(&prefix.address).text, whole);
	}
	*pattern = prefix_spell(&prefix);
	return 0;
}

int initiator_pattern_match(const char *pattern, const struct in6_addr *address, const char *name)
{
	struct in6_addr network;
	struct prefix prefix;

	if (is_name(pattern) && strcasecmp(pattern, name) == 0)
		return BY_NAME;
	if (is_name(pattern))
		return fnmatch(pattern, name, FNM_CASEFOLD) == 0 ? BY_GLOB : 0;
	if (!prefix_parse(pattern, &prefix) ||
	    IN6_IS_ADDR_V4MAPPED(&prefix.address) != IN6_IS_ADDR_V4MAPPED(address))
		return 0;
	network = masked(*address, prefix.bits);
	if (!IN6_ARE_ADDR_EQUAL(&network, &prefix.address))
		return 0;
	return prefix.bits == ADDRESS_BITS ? BY_ADDRESS : (int)prefix.bits + 1;
}

bool endpoint_parse(const char *text, struct endpoint *endpoint)
{
	const char *colon = strrchr(text, ':');
	AUTO_FREE char *address = colon ? must_format("%.*s", (int)(colon - text), text) : NULL;

	endpoint->port = colon ? (uint16_t)strtoul(colon + 1, NULL, 10) : 0;
	return endpoint->port && address_parse(address, &endpoint->address);
}

bool endpoint_covers(const struct endpoint *portal, const struct endpoint *endpoint)
{
	return portal->port == endpoint->port &&
	       (address_is_any(&portal->address) ||
		IN6_ARE_ADDR_EQUAL(&portal->address, &endpoint->address));
}

bool is_host_and_port(const char *text)
{
	size_t length = strspn(text, HOST_CHARACTERS), port;

	if (*text == '[') {
		length = strspn(text + 1, IPV6_CHARACTERS);
		length = length && text[length + 1] == ']' ? length + 2 : 0;
	}
	return length && (!text[length] ||
			  (text[length] == ':' &&
			   text[length + 1 + strspn(text + length + 1, "0123456789")] == '\0' &&
			   !parse_count(text + length + 1, 1, UINT16_MAX, &port)));
}
