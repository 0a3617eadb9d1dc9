/* Carries out `limit` on the running daemon, and says what it will and will not do. */
#pragma once

#include "daemon/network.h"

struct override {
	const char *who;
	const char *limit;
	size_t class_id; /* the class that it changed; 0 for none */
	char note[256];	 /* for the operator; empty for none */
};

/* On failure no limit changes. */
int override_apply(struct override *override, struct config *config,
		   const struct hierarchy *hierarchy, struct network *network);

/* The orders in force, which outlast a reload. */
struct overrides {
	struct standing_override {
		char *who;
		char *limit;
		size_t class_id;
	} * items;
	size_t count;
};

/* After it has been carried out. */
void overrides_note(struct overrides *overrides, const struct override *override);

/* Carries them out on a configuration that has its spare classes, and follows that from then on. */
void overrides_repeat(struct overrides *overrides, struct config *config,
		      const struct hierarchy *hierarchy, const struct network *network);

void overrides_free(struct overrides *overrides);
