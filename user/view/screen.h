/* Shows a page on the whole terminal, through ncurses, and takes the keys. */
#pragma once

#include "view/page.h"

enum screen_event {
	SCREEN_TIME_IS_UP,
	SCREEN_CHANGED, /* its size, or the part that is shown */
	SCREEN_QUIT,
};

struct screen {
	void *terminal;
	bool has_unicode;
	bool has_colours;
	size_t first_line;
};

/* False unless standard input and output are a terminal that can move its cursor. */
bool screen_open(struct screen *screen);
void screen_close(struct screen *screen);

size_t screen_width(void);

/* The title stays in the first line, and the page scrolls below it. */
void screen_show(struct screen *screen, const char *title, const struct page *page);

/* After something else has written to the terminal. */
void screen_spoil(void);

enum screen_event screen_wait(struct screen *screen, uint64_t until_ns);
