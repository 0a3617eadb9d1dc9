/* Joins a TCP connection with the export that it uses. */
#pragma once

#include "network/exports.h"

struct session {
	struct tcp_socket socket;
	const struct export *export;
	char name[INITIATOR_NAME_BYTES]; /* the initiator's iSCSI name; empty if unknown */
	bool in_doubt; /* the configuration allows several answers, so the session's facts can
			* change it
			*/
};

/* What a session can be chosen by, beside its ends. */
struct clues {
	const struct session_facts *session_facts; /* empty where nothing is known */

	/* With no better clue, a connection is taken to use storage that is watched. */
	bool (*is_watched)(const struct export *export, void *context);
	void *context;
};

/* Whether it could be a storage connection at all. */
bool socket_uses_portal(const struct exports *exports, const struct tcp_socket *socket);

/* False if it is no storage connection. */
bool session_find(const struct exports *exports, const struct tcp_socket *socket, bool as_client,
		  const struct clues *clues, struct session *session);
