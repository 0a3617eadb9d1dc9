/* The events that are to come, earliest first. */
#pragma once

#include "base/base.h"

struct world;

struct event {
	uint64_t at_ns;
	void (*happen)(struct world *world, void *subject);
	void *subject;
};

struct agenda {
	struct event *events; /* a binary heap */
	size_t count;
	size_t room;
};

void agenda_add(struct agenda *agenda, struct event event);

/* False if none is due before that time. */
bool agenda_take(struct agenda *agenda, uint64_t before_ns, struct event *event);
