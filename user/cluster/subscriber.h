/* One connection to one server, from its subscriptions until it or the transport's settings end. */
#pragma once

#include "cluster/internal.h"
#include "cluster/nats.h"

/* Runs on the reconnector's thread, for as long as the transport has this generation. */
int subscriber_run(struct transport *transport, uint64_t generation, natsConnection *connection);
