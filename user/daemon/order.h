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

/* The orders in force, which outlast a reload. */
struct orders {
	struct standing_order {
		char *who;
		char *limit;
		size_t class_id;
	} * items;
	size_t count;
};

/* After it has been carried out. */
void orders_note(struct orders *orders, const struct order *order);

/* Carries them out on a configuration that has its spare classes, and follows that from then on. */
void orders_repeat(struct orders *orders, struct config *config, const struct hierarchy *hierarchy,
		   const struct network *network);

void orders_free(struct orders *orders);
