#include "view/grid.h"

#include <stdarg.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

#define GAP 2
#define MAX_CELL_BYTES 1024

/* Long names are cut to this before any column is given up: it holds "postgresql.service". */
#define USEFUL_NAME_WIDTH 18
#define LEAST_NAME_WIDTH 6

struct layout {
	size_t count;
	size_t widths[MAX_GRID_COLUMNS]; /* 0 for a column that is left out */
};

void grid_add(struct grid *grid, enum tone tone, const char *format, ...)
{
	char raw[MAX_CELL_BYTES];
	va_list args;

	va_start(args, format);
	vsnprintf(raw, sizeof(raw), format, args);
	va_end(args);
	*APPEND(grid->cells, grid->count) = (struct cell){ text_printable(raw), tone };
}

void grid_add_rate(struct grid *grid, double per_second, enum rate_unit unit)
{
	grid_add(grid, TONE_PLAIN, "%s", show_rate(per_second, unit).text);
}

void grid_add_frequency(struct grid *grid, double per_second)
{
	grid_add(grid, TONE_PLAIN, "%.*f/s", per_second > 0 && per_second < 100, per_second);
}

void grid_add_time(struct grid *grid, double time_us)
{
	grid_add(grid, TONE_PLAIN, "%s",
		 time_us > 0 ? show_time(time_us * NSEC_PER_USEC).text : "-");
}

static struct layout natural_layout(const struct grid *grid)
{
	struct layout layout = { .count = 1 };

	while (grid->columns[layout.count].title)
		layout.count++;
	for (size_t i = 0; i < grid->count; i++) {
		size_t column = i % layout.count, width = text_width(grid->cells[i].text);
		size_t title_width = strlen(grid->columns[column].title);

		if (width && width < title_width)
			width = title_width;
		if (width > layout.widths[column])
			layout.widths[column] = width;
	}
	return layout;
}

static size_t room_for_names(const struct layout *layout, size_t page_width)
{
	size_t used = GAP;

	for (size_t i = 1; i < layout->count; i++)
		used += layout->widths[i] ? GAP + layout->widths[i] : 0;
	return page_width > used ? page_width - used : 0;
}

static bool drop_column(const struct grid *grid, struct layout *layout)
{
	size_t sparest = 0;

	for (size_t i = 1; i < layout->count; i++) {
		if (layout->widths[i] && grid->columns[i].spare > grid->columns[sparest].spare)
			sparest = i;
	}
	if (sparest)
		layout->widths[sparest] = 0;
	return sparest;
}

static void fit(const struct grid *grid, struct layout *layout, size_t page_width)
{
	size_t room;

	do
		room = room_for_names(layout, page_width);
	while (room < layout->widths[0] && room < USEFUL_NAME_WIDTH && drop_column(grid, layout));
	room = room > LEAST_NAME_WIDTH ? room : LEAST_NAME_WIDTH;
	if (room < layout->widths[0])
		layout->widths[0] = room;
}

static void put_row(const struct grid *grid, const struct layout *layout, const struct cell *cells,
		    struct page *page)
{
	size_t start = GAP;

	for (size_t i = 0; i < layout->count; i++) {
		const char *text = cells ? cells[i].text : grid->columns[i].title;
		enum tone tone = cells ? cells[i].tone : TONE_HEADING;
		size_t width = layout->widths[i], needed = text_width(text);

		/* Half a figure would read as another figure. */
		if (!width || (i && page->width && start + width > page->width))
			continue;
		page->column = start + (grid->columns[i].is_text ? 0 : width - needed);
		page_put_name(page, tone, text, width);
		start += width + GAP;
	}
	page_end_line(page);
}

void grid_put(struct grid *grid, struct page *page)
{
	struct layout layout = natural_layout(grid);

	if (page->width)
		fit(grid, &layout, page->width);
	if (grid->count)
		put_row(grid, &layout, NULL, page);
	for (size_t i = 0; i + layout.count <= grid->count; i += layout.count)
		put_row(grid, &layout, &grid->cells[i], page);
	for (size_t i = 0; i < grid->count; i++)
		free(grid->cells[i].text);
	free(grid->cells);
	grid->cells = NULL;
	grid->count = 0;
}
