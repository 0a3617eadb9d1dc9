/* The rows and numbers of a CSV text, whichever separator and decimal mark it was saved with. */
#pragma once

#include <csv.h>

#include "base/base.h"

#define MAX_SHEET_COLUMNS 256
#define MAX_SHEET_LINE_BYTES 16384

struct sheet {
	const char *rest; /* the text after the present row */
	unsigned int line;
	const char *cells[MAX_SHEET_COLUMNS];
	size_t cell_count;
	char decimal_mark; /* 0 if no number in the text tells */

	struct csv_parser parser;
	char texts[MAX_SHEET_LINE_BYTES + 2];
	size_t used_bytes;
};

/* Makes the header the present row: the first line near the top with a cell that says `heading`. */
int sheet_open(struct sheet *sheet, const char *text, const char *heading);
void sheet_close(struct sheet *sheet);

/* Goes to the next row that is not empty. Returns 1, or 0 at the end, or a negative errno. */
int sheet_next(struct sheet *sheet);

/* Whether only empty lines follow. */
bool sheet_at_last_row(const struct sheet *sheet);

/* The first column in which the present row has this text, in any letter case; or -1. */
int sheet_find(const struct sheet *sheet, const char *text);

/* Learns the decimal mark from these columns of the rows to come, and stays at the present row. */
void sheet_learn_decimal_mark(struct sheet *sheet, const size_t *columns, size_t count);

/* A number that is not negative, with or without marks between its thousands. */
int sheet_number(const struct sheet *sheet, const char *cell, double *number);
