#include "view/page.h"

#include <locale.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ioctl.h>
#include <wchar.h>

#include "base/memory.h"
#include "base/text.h"

#define MAX_SPAN_BYTES 4096
#define ELLIPSIS ".."

/* Names are UTF-8 whatever the user's locale is. */
static size_t measure(const char *text, size_t most, size_t *width)
{
	static locale_t utf8;
	size_t length = strlen(text), used = 0;
	locale_t before;

	utf8 = utf8 ?: newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	before = uselocale(utf8);
	for (*width = 0; used < length;) {
		wchar_t character = L'?';
		size_t bytes = mbrtowc(&character, text + used, length - used, &(mbstate_t){});
		size_t columns = wcwidth(character) < 0 ? 1 : (size_t)wcwidth(character);

		if (*width + columns > most)
			break;
		*width += columns;
		used += bytes <= length - used ? bytes : 1;
	}
	uselocale(before);
	return used;
}

size_t text_width(const char *text)
{
	size_t width;

	measure(text, SIZE_MAX, &width);
	return width;
}

size_t text_fitting(const char *text, size_t width)
{
	return measure(text, width, &(size_t){ 0 });
}

size_t terminal_width(FILE *out)
{
	struct winsize size;

	return ioctl(fileno(out), TIOCGWINSZ, &size) ? 0 : size.ws_col;
}

static size_t room_left(const struct page *page)
{
	if (!page->width)
		return SIZE_MAX;
	return page->width > page->column ? page->width - page->column : 0;
}

void page_put(struct page *page, enum tone tone, const char *format, ...)
{
	char raw[MAX_SPAN_BYTES], *text;
	va_list args;

	va_start(args, format);
	vsnprintf(raw, sizeof(raw), format, args);
	va_end(args);
	text = text_printable(raw);
	text[text_fitting(text, room_left(page))] = '\0';
	*APPEND(page->spans, page->count) = (struct span){ text, tone, page->line, page->column };
	page->column += text_width(text);
}

/* The end of a cgroup's path says more than its start. */
void page_put_name(struct page *page, enum tone tone, const char *name, size_t width)
{
	size_t kept = width - strlen(ELLIPSIS), head = kept / 4;
	const char *tail;

	if (text_width(name) <= width) {
		page_put(page, tone, "%s", name);
		return;
	}
	tail = name + text_fitting(name, text_width(name) - (kept - head));
	if (text_width(tail) > kept - head)
		tail += text_fitting(tail, 2);
	page_put(page, tone, "%.*s" ELLIPSIS "%s", (int)text_fitting(name, head), name, tail);
}

void page_end_line(struct page *page)
{
	page->line++;
	page->column = 0;
}

void page_wrap(struct page *page, size_t indent, const char *text)
{
	AUTO_FREE char *printable = text_printable(text);
	const char *rest = printable;

	/* A line must have room for the widest character. */
	if (page->width && indent + 2 > page->width)
		indent = 0;
	do {
		size_t fits, length;

		page->column = page->column > indent ? page->column : indent;
		fits = length = text_fitting(rest, room_left(page));
		while (length && rest[length] && rest[length] != ' ')
			length--;
		if (!length && page->column == indent)
			length = fits ?: strlen(rest);
		page_put(page, TONE_PLAIN, "%.*s", (int)length, rest);
		page_end_line(page);
		rest += length + strspn(rest + length, " ");
	} while (*rest);
}

void page_print(const struct page *page, FILE *out)
{
	const struct span *span = page->spans, *end = span ? span + page->count : NULL;

	for (size_t line = 0; line < page->line; line++) {
		for (size_t column = 0; span != end && span->line == line; span++) {
			if (!*span->text)
				continue;
			fprintf(out, "%*s%s", (int)(span->column - column), "", span->text);
			column = span->column + text_width(span->text);
		}
		fputc('\n', out);
	}
}

void page_free(struct page *page)
{
	for (size_t i = 0; i < page->count; i++)
		free(page->spans[i].text);
	free(page->spans);
	*page = (struct page){};
}
