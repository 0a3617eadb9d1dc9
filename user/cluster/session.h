/* One connection to one server, from its subscriptions until it or the link's settings end. */
#pragma once

#include "cluster/nats.h"
#include "cluster/state.h"

/* Runs on the keeper's thread, for as long as the link has this generation. */
int session_run(struct link *link, uint64_t generation, natsConnection *connection);

/* Sets what `status` says is wrong, and logs it if it is new. Empty for nothing. */
void link_complain(struct link *link, const char *error);
