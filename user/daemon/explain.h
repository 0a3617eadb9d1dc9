/* A resource's state, and the sentence that gives its reason. */
#pragma once

#include "daemon/resource.h"

const char *state_name(enum state state);

/* The state that a governor puts a resource in, for the simulator. */
enum state explain_state(const struct governor *governor, uint64_t last_io_ns, uint64_t now_ns);

/* Sets the state after a period, and logs it if it has changed. */
void explain_update(struct resource *resource, uint64_t now_ns);

void explain_reason(const struct resource *resource, uint64_t now_ns, char *text, size_t size);
