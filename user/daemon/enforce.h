/* Puts a resource's limits in force: in the limits map, and through a round of its gate. */
#pragma once

#include "daemon/resource.h"

struct site site_of(struct resource *resource);

/* The worker must not be busy. */
void enforce(struct resource *resource);

/* Packet limits lapse unless this is called every second or so. */
void resource_renew_lease(struct resource *resource, uint64_t now_ns);
void resource_end_lease(struct resource *resource);
