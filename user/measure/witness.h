/* The BPF programs that see which volume and name a connection has. They run only if needed. */
#pragma once

#include "base/base.h"
#include "network.h"

struct witness {
	struct witness_bpf *skeleton;
	struct bpf_link *name_link;
	bool tried;
};

/* Starts on the first call, and warns once if it cannot. */
void witness_ask(struct witness *witness, const struct connection_key *key);

/* Leaves the testimony as it is if the connection has not been asked about. */
void witness_read(const struct witness *witness, const struct connection_key *key,
		  struct testimony *testimony);

void witness_forget(const struct witness *witness, const struct connection_key *key);
void witness_free(struct witness *witness);
