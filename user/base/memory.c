#include "base/memory.h"

#include <stdarg.h>
#include <string.h>

static void *must(void *memory)
{
	if (memory)
		return memory;
	fputs("iopace: out of memory\n", stderr);
	_exit(EXIT_FAILURE);
}

void *must_calloc(size_t count, size_t size)
{
	return must(calloc(count ? count : 1, size));
}

char *must_strdup(const char *text)
{
	return must(strdup(text));
}

char *must_format(const char *format, ...)
{
	va_list args;
	char *text;
	int length;

	va_start(args, format);
	length = vasprintf(&text, format, args);
	va_end(args);
	return must(length < 0 ? NULL : text);
}

void *must_grow(void *array, size_t count, size_t size)
{
	char *grown = must(reallocarray(array, count + 1, size));

	memset(grown + count * size, 0, size);
	return grown;
}
