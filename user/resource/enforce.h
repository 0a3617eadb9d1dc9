/* Puts a resource's limits in force: in the limits map, and through a round of its gate. */
#pragma once

#include "resource/internal.h"

struct site site_of(struct resource *resource);

/* The worker must not be busy. */
void enforce(struct resource *resource);

void enforce_renew_lease(struct resource *resource, uint64_t now_ns);
void enforce_end_lease(struct resource *resource);
