/* Carries out `limit` on the running daemon, and says what it will and will not do. */
#pragma once

#include "daemon/network.h"

struct order {
	const char *who;
	const char *limit;
	size_t class_id; /* the class that it changed; 0 for none */
	char note[256];	 /* for the operator; empty for none */
};

/* On failure no limit changes. */
int order_carry_out(struct order *order, struct config *config, const struct hierarchy *hierarchy,
		    struct network *network);
