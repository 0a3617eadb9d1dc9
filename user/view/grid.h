/* A table whose columns are as wide as their cells, and that gives way to a narrow page. */
#pragma once

#include "config/units.h"
#include "view/page.h"

#define MAX_GRID_COLUMNS 12

struct column {
	const char *title;
	bool is_text;	    /* set to the left; figures go to the right */
	unsigned int spare; /* on a narrow page the highest goes first; 0 stays */
};

struct cell {
	char *text;
	enum tone tone;
};

/* The first column holds names, which lose their middle if they must. */
struct grid {
	const struct column *columns; /* until one without a title */
	struct cell *cells;	      /* row after row */
	size_t count;
};

void grid_add(struct grid *grid, enum tone tone, const char *format, ...) PRINTF_LIKE(3);

void grid_add_rate(struct grid *grid, double per_second, enum rate_unit unit);

/* Of events that are no I/O: "41.2/s". */
void grid_add_frequency(struct grid *grid, double per_second);

/* A dash for 0. */
void grid_add_time(struct grid *grid, double time_us);

/* Leaves out a column whose cells are all empty, and frees the cells. */
void grid_put(struct grid *grid, struct page *page);
