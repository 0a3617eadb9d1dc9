#include "view/sheet.h"

#include <errno.h>
#include <string.h>
#include <strings.h>

#include "base/log.h"
#include "base/memory.h"

/* Room for a title, some notes, and Excel's "sep=;". */
#define MAX_LINES_ABOVE_HEADER 32

#define MAX_NUMBER_BYTES 48
#define DIGITS "0123456789"

static void take_cell(void *bytes, size_t length, void *context)
{
	struct sheet *sheet = context;
	char *cell = sheet->texts + sheet->used_bytes;

	if (sheet->cell_count == MAX_SHEET_COLUMNS)
		return;
	if (length)
		memcpy(cell, bytes, length);
	cell[length] = '\0';
	sheet->used_bytes += length + 1;
	sheet->cells[sheet->cell_count++] = cell;
}

/* No cell of ours spans lines, so a stray quote spoils only its own. */
static int read_line(struct sheet *sheet)
{
	size_t length = strcspn(sheet->rest, "\n");

	sheet->line++;
	sheet->cell_count = sheet->used_bytes = 0;
	if (length > MAX_SHEET_LINE_BYTES)
		return fail(-E2BIG, "the line is longer than the limit of %d KiB",
			    MAX_SHEET_LINE_BYTES >> 10);
	csv_parse(&sheet->parser, sheet->rest, length, take_cell, NULL, sheet);
	csv_fini(&sheet->parser, take_cell, NULL, sheet);
	sheet->rest += length + (sheet->rest[length] == '\n');
	return 0;
}

int sheet_next(struct sheet *sheet)
{
	while (*sheet->rest) {
		int err = read_line(sheet);

		if (err)
			return err;
		if (sheet->used_bytes > sheet->cell_count)
			return 1;
	}
	return 0;
}

bool sheet_at_last_row(const struct sheet *sheet)
{
	return !sheet->rest[strspn(sheet->rest, " \t\n,;")];
}

int sheet_find(const struct sheet *sheet, const char *text)
{
	for (size_t i = 0; i < sheet->cell_count; i++) {
		if (strcasecmp(sheet->cells[i], text) == 0)
			return (int)i;
	}
	return -1;
}

int sheet_open(struct sheet *sheet, const char *text, const char *heading)
{
	csv_init(&sheet->parser, 0);
	for (const char *separator = ",;\t|"; *separator; separator++) {
		csv_set_delim(&sheet->parser, (unsigned char)*separator);
		sheet->rest = text;
		sheet->line = 0;
		while (sheet->line <= MAX_LINES_ABOVE_HEADER && sheet_next(sheet) > 0) {
			if (sheet->cell_count > 1 && sheet_find(sheet, heading) >= 0)
				return 0;
		}
	}
	return fail(-EINVAL, "it has no header with a column \"%s\"", heading);
}

void sheet_close(struct sheet *sheet)
{
	csv_free(&sheet->parser);
}

/* As in 1,234 and 1.234, which could be whole numbers. */
static bool may_mark_thousands(const char *cell, const char *mark)
{
	return mark > cell && mark - cell <= 3 && *cell != '0' && strspn(mark + 1, DIGITS) == 3;
}

/* The decimal mark that this number proves, or 0. */
static char mark_of(const char *cell)
{
	const char *first = strpbrk(cell, ".,"), *last = first;

	if (!first)
		return 0;
	while (strpbrk(last + 1, ".,"))
		last = strpbrk(last + 1, ".,");
	if (first == last ? may_mark_thousands(cell, first) : *first == *last)
		return 0;
	return *last;
}

void sheet_learn_decimal_mark(struct sheet *sheet, const size_t *columns, size_t count)
{
	AUTO_FREE struct sheet *ahead = must_calloc(1, sizeof(*ahead));
	unsigned char separator = csv_get_delim(&sheet->parser);

	ahead->rest = sheet->rest;
	csv_init(&ahead->parser, 0);
	csv_set_delim(&ahead->parser, separator);
	while (!sheet->decimal_mark && sheet_next(ahead) > 0) {
		for (size_t i = 0; i < count && !sheet->decimal_mark; i++) {
			const char *cell =
				columns[i] < ahead->cell_count ? ahead->cells[columns[i]] : "";

			if (separator == ',' && strchr(cell, '.') && !strchr(cell, ','))
				sheet->decimal_mark = '.';
			else
				sheet->decimal_mark = mark_of(cell);
		}
	}
	sheet_close(ahead);
}

/* A space, a narrow one, an apostrophe, or the mark that is not the decimal one. */
static size_t group_mark_length(const char *text, char decimal_mark)
{
	if (strncmp(text, "\u202f", 3) == 0 || strncmp(text, "\u2019", 3) == 0)
		return 3;
	return *text && *text != decimal_mark && strchr(" '.,", *text);
}

/* Writes the number as strtod() takes it. */
static bool make_plain(const char *cell, char decimal_mark, char *plain)
{
	size_t digits = strspn(cell, DIGITS), skip;
	bool may_group = digits && digits <= 3 && *cell != '0';

	plain = mempcpy(plain, cell, digits);
	cell += digits;
	while (may_group && (skip = group_mark_length(cell, decimal_mark))) {
		if (strspn(cell + skip, DIGITS) != 3)
			return false;
		plain = mempcpy(plain, cell + skip, 3);
		cell += skip + 3;
	}
	if (*cell == decimal_mark) {
		*plain++ = '.';
		cell++;
	} else if (!digits) {
		return false;
	}
	memcpy(plain, cell, strlen(cell) + 1);
	return !cell[strspn(cell, DIGITS "eE+-")];
}

int sheet_number(const struct sheet *sheet, const char *cell, double *number)
{
	char decimal_mark = (char)(sheet->decimal_mark ?: mark_of(cell));
	char plain[MAX_NUMBER_BYTES], *end = NULL;

	if (!decimal_mark && strpbrk(cell, ".,"))
		return fail(-EINVAL, "\"%.32s\" may have a mark of thousands or of decimals; %s",
			    cell, "save the file with commas between cells and decimal points");
	if (strlen(cell) < sizeof(plain) && make_plain(cell, (char)(decimal_mark ?: '.'), plain))
		*number = strtod(plain, &end);
	if (end && end > plain && !*end)
		return 0;
	return fail(-EINVAL, "\"%.32s\" is not a positive number like 1234%c5", cell,
		    decimal_mark ?: '.');
}
