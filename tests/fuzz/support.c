#include "support.h"

#include <string.h>
#include <sys/mman.h>

#include "base/memory.h"
#include "base/text.h"

void broken(const char *condition, const char *file, int line)
{
	log_line("%s:%d: %s does not hold; the last failure was: %s", file, line, condition,
		 failure());
	abort();
}

const char *as_file(const void *bytes, size_t length)
{
	static char path[32];
	static int fd = -1;

	if (fd < 0) {
		fd = memfd_create("input", MFD_CLOEXEC);
		text_set(path, sizeof(path), "/proc/self/fd/%d", fd);
	}
	REQUIRE(ftruncate(fd, 0) == 0 && pwrite(fd, bytes, length, 0) == (ssize_t)length);
	return path;
}

char *as_text(const uint8_t *data, size_t size)
{
	return memcpy(must_calloc(size + 1, 1), data, size);
}

bool failure_names(const char *path)
{
	return strncmp(failure(), path, strlen(path)) == 0;
}

bool is_harmless(const char *text)
{
	AUTO_FREE char *joined = must_strdup(text);
	AUTO_FREE char *printable = NULL;

	for (char *end = joined; (end = strchr(end, '\n'));)
		*end = ' ';
	printable = text_printable(joined);
	return strcmp(printable, joined) == 0;
}
