/* Lines of text for a terminal, laid out by the width of their characters. */
#pragma once

#include "base/base.h"

enum tone {
	TONE_PLAIN,
	TONE_HEADING,
	TONE_GOOD,
	TONE_WARNING,
	TONE_BAD,
	TONES,
};

struct span {
	char *text; /* printable UTF-8 */
	enum tone tone;
	size_t line, column;
};

struct page {
	size_t width; /* in columns; 0 for no limit */
	struct span *spans;
	size_t count;
	size_t line, column; /* where the next span goes */
};

/* Control characters and broken UTF-8 are written as \xNN. What passes the width is cut off. */
void page_put(struct page *page, enum tone tone, const char *format, ...) PRINTF_LIKE(3);

/* A printable name that is wider than so many columns, at least 3, loses its middle. */
void page_put_name(struct page *page, enum tone tone, const char *name, size_t width);

/* Goes on with the line, breaks it between words, and ends it. */
void page_wrap(struct page *page, size_t indent, const char *text);

void page_end_line(struct page *page);
void page_print(const struct page *page, FILE *out);
void page_free(struct page *page);

#define AUTO_PAGE __attribute__((cleanup(page_free)))

/* The width of the terminal that this is, or 0 if it is none. */
size_t terminal_width(FILE *out);

/* The columns that printable text takes. */
size_t text_width(const char *text);

/* The bytes at the start of printable text that fit into so many columns. */
size_t text_fitting(const char *text, size_t width);
