/* Seeded random worlds: a disk, one or two classes with goals, and their neighbours. */
#pragma once

#include "sim/sim.h"

struct random_world {
	unsigned int seed;
	double iops;	/* about what the disk delivers to the neighbours */
	size_t cgroups; /* of the neighbours, if there are several */
	char label[64];
	char storage[256];
	char events[256];
	char protected[512];
	char neighbours[256];
	char classes[256];
};

/* Its goals follow from what its classes get alone, so this takes a short simulation. */
void world_make(unsigned int seed, struct random_world *world);

/* As a scenario for `iopace sim`. Under the gate `auto`, the disk has no queue depth of its own. */
char *world_text(const struct random_world *world, enum gate_kind gate);

/* Ends the program if the text is refused. */
void world_load(const char *text, struct scenario *scenario);
