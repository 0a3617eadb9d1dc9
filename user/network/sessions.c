#include "network/sessions.h"

#include <string.h>

#include "base/text.h"

/* The weights of the clues: each outweighs all that come after it. */
enum {
	FOR_NAME = 32,
	FOR_DEVICE = 16,
	FOR_ADDRESS = 8,
	FOR_SESSION = 4,
	FOR_WATCHED = 2,
	FOR_PORTAL = 1,
};

static bool has_portal(const struct export *export, const struct tcp_socket *socket)
{
	for (size_t i = 0; i < export->portal_count && !socket->listens; i++) {
		if (endpoint_covers(&export->portals[i],
				    export->is_client ? &socket->remote : &socket->local))
			return true;
	}
	return false;
}

bool socket_uses_portal(const struct exports *exports, const struct tcp_socket *socket)
{
	for (size_t i = 0; i < exports->count; i++) {
		if (has_portal(&exports->items[i], socket))
			return true;
	}
	return false;
}

static bool holds_device(const struct export *export, struct device_number number)
{
	for (size_t i = 0; i < export->volume_count; i++) {
		const struct device *top = storage_top(&export->volumes[i].storage);

		if (top && top->number.major == number.major && top->number.minor == number.minor)
			return true;
	}
	return false;
}

/* By the configuration alone. 0 if the connection cannot use the export. */
static int fit_of(const struct export *export, const struct tcp_socket *socket, bool as_client)
{
	const struct in6_addr *initiator =
		as_client ? &socket->local.address : &socket->remote.address;

	if (export->is_client != as_client || !has_portal(export, socket))
		return 0;
	if (address_is_any(&export->initiator))
		return FOR_PORTAL + (export->is_offer ? 0 : FOR_SESSION);
	return IN6_ARE_ADDR_EQUAL(&export->initiator, initiator)
		       ? FOR_PORTAL + FOR_SESSION + FOR_ADDRESS
		       : 0;
}

static int fit_of_session_facts(const struct export *export,
				const struct session_facts *session_facts)
{
	return (session_facts->name[0] && strcasecmp(session_facts->name, export->name) == 0
			? FOR_NAME
			: 0) +
	       (holds_device(export, session_facts->device) ? FOR_DEVICE : 0);
}

bool session_find(const struct exports *exports, const struct tcp_socket *socket, bool as_client,
		  const struct clues *clues, struct session *session)
{
	int best = 0, rivals = 0;
	bool name_is_sure = true;

	*session = (struct session){ .socket = *socket };
	for (size_t i = 0; i < exports->count; i++) {
		const struct export *export = &exports->items[i];
		int fit = fit_of(export, socket, as_client);

		if (!fit)
			continue;
		rivals += !export->is_offer;
		fit += fit_of_session_facts(export, clues->session_facts);
		fit += clues->is_watched(export, clues->context) ? FOR_WATCHED : 0;
		if (fit / FOR_SESSION > best / FOR_SESSION)
			name_is_sure = true;
		else if (fit / FOR_SESSION == best / FOR_SESSION && session->export)
			name_is_sure &= strcasecmp(export->name, session->export->name) == 0;
		if (fit > best) {
			best = fit;
			session->export = export;
		}
	}
	session->in_doubt = rivals > 1 && !as_client;
	if (session->export && name_is_sure)
		text_set(session->name, sizeof(session->name), "%s", session->export->name);
	return session->export;
}
