/* A resource's state, and the sentence that gives its reason. */
#pragma once

#include "resource/internal.h"

enum state explain_state(const struct resource *resource, uint64_t now_ns);

/* Sets the state after a period, and logs it if it is news. */
void explain_update(struct resource *resource, uint64_t now_ns);

void explain_reason(const struct resource *resource, uint64_t now_ns, bool names_processes,
		    char *text, size_t size);
