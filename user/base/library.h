/*
 * Loads a library when a configuration first asks for it. The ones with TLS behind them would cost
 * every daemon megabytes, and every command its start-up time.
 */
#pragma once

#include <stddef.h>

#include "base/base.h"

struct library {
	const char *file;
	const char *const *names; /* of the functions, in the table's order; NULL ends them */
	void *table;		  /* a struct of nothing but pointers to them */
	bool is_loaded;
};

/* Applied to a list of functions, these give the table's fields and their names. */
#define LIBRARY_FIELD(function) __typeof__(function) *(function);
#define LIBRARY_NAME(function) #function,

/* It reads from a disk, so the loop must not be the first to call it. */
int library_load(struct library *library);
