#include "view/screen.h"

#include <curses.h>
#include <langinfo.h>
#include <locale.h>
#include <poll.h>
#include <string.h>

#include "base/clock.h"
#include "base/memory.h"

/* The title, and an empty line. */
#define TITLE_LINES 2

#define CONTROL(letter) ((letter)&0x1f)

static const short colours[TONES] = {
	[TONE_GOOD] = COLOR_GREEN,
	[TONE_WARNING] = COLOR_YELLOW,
	[TONE_BAD] = COLOR_RED,
};

bool screen_open(struct screen *screen)
{
	const char *no_colour = getenv("NO_COLOR");

	*screen = (struct screen){};
	if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
		return false;
	setlocale(LC_CTYPE, "");
	screen->terminal = newterm(NULL, stdout, stdin);
	if (screen->terminal && !tigetstr("cup"))
		screen_close(screen);
	if (!screen->terminal)
		return false;

	cbreak();
	noecho();
	keypad(stdscr, true);
	curs_set(0);
	screen->has_unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
	screen->has_colours = !(no_colour && *no_colour) && has_colors() && start_color() == OK &&
			      use_default_colors() == OK;
	for (short tone = TONE_GOOD; screen->has_colours && tone < TONES; tone++)
		init_pair(tone, colours[tone], -1);
	return true;
}

void screen_close(struct screen *screen)
{
	endwin();
	delscreen(screen->terminal);
	screen->terminal = NULL;
}

size_t screen_width(void)
{
	return (size_t)COLS;
}

static size_t page_lines(void)
{
	return LINES > TITLE_LINES ? (size_t)(LINES - TITLE_LINES) : 1;
}

static void show_span(const struct screen *screen, const struct span *span, int row)
{
	bool is_ascii = true;

	attr_set(span->tone == TONE_HEADING || span->tone == TONE_BAD ? A_BOLD : A_NORMAL,
		 (short)(screen->has_colours && colours[span->tone] ? span->tone : 0), NULL);
	if (move(row, (int)span->column) == ERR)
		return;
	for (const char *at = span->text; *at; at++)
		is_ascii &= !(*at & 0x80);
	if (is_ascii || screen->has_unicode) {
		addstr(span->text);
		return;
	}
	for (const char *at = span->text; *at; at++) {
		if ((*at & 0xc0) != 0x80)
			addch(*at & 0x80 ? '?' : (chtype)*at);
	}
}

void screen_show(struct screen *screen, const char *title, const struct page *page)
{
	size_t hidden = page->line > page_lines() ? page->line - page_lines() : 0;
	const char *keys = hidden ? "arrows scroll, q quits" : "q quits";
	int room = COLS - (int)strlen(keys) - 2;

	screen->first_line = screen->first_line < hidden ? screen->first_line : hidden;
	erase();
	attr_set(A_REVERSE, 0, NULL);
	if (room > 0)
		mvprintw(0, 0, "%-*.*s  %s", room, room, title, keys);
	for (size_t i = 0; i < page->count; i++) {
		const struct span *span = &page->spans[i];

		if (span->line >= screen->first_line)
			show_span(screen, span,
				  TITLE_LINES + (int)(span->line - screen->first_line));
	}
	refresh();
}

void screen_spoil(void)
{
	clearok(curscr, true);
}

static void scroll_up(struct screen *screen, size_t count)
{
	screen->first_line -= count < screen->first_line ? count : screen->first_line;
}

/* getch() gives the same for a terminal that has hung up as for a time that is up. */
static bool has_hung_up(void)
{
	struct pollfd input = { .fd = STDIN_FILENO };

	return poll(&input, 1, 0) > 0;
}

enum screen_event screen_wait(struct screen *screen, uint64_t until_ns)
{
	uint64_t now_ns = clock_ns();

	if (now_ns >= until_ns)
		return SCREEN_TIME_IS_UP;
	timeout((int)((until_ns - now_ns) / NSEC_PER_MSEC) + 1);
	switch (getch()) {
	case ERR:
		if (has_hung_up())
			return SCREEN_QUIT;
		return clock_ns() >= until_ns ? SCREEN_TIME_IS_UP : SCREEN_CHANGED;
	case 'q':
	case 'Q':
		return SCREEN_QUIT;
	case KEY_UP:
		scroll_up(screen, 1);
		break;
	case KEY_PPAGE:
		scroll_up(screen, page_lines());
		break;
	case KEY_DOWN:
		screen->first_line++;
		break;
	case KEY_NPAGE:
	case ' ':
		screen->first_line += page_lines();
		break;
	case CONTROL('l'):
		screen_spoil();
		break;
	default:
		break;
	}
	return SCREEN_CHANGED;
}
