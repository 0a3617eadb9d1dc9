/* The BPF programs that see which volume and name a connection has. They run only if needed. */
#pragma once

#include "base/base.h"
#include "network.h"

struct session_probe {
	struct session_bpf *skeleton;
	struct bpf_link *name_link;
	bool tried;
};

/* Starts on the first call, and warns once if it cannot. */
void session_probe_ask(struct session_probe *session_probe, const struct connection_key *key);

/* Leaves the facts as they are if the connection has not been asked about. */
void session_probe_read(const struct session_probe *session_probe, const struct connection_key *key,
			struct session_facts *session_facts);

void session_probe_forget(const struct session_probe *session_probe,
			  const struct connection_key *key);
void session_probe_free(struct session_probe *session_probe);
