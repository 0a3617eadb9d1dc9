#include "base/log.h"

#include <stdarg.h>
#include <string.h>

#include "base/memory.h"
#include "base/spool.h"
#include "base/text.h"

/* Hundreds of lines. */
#define SPOOL_BYTES (64 << 10)

static struct spool spool = { .file_fd = STDERR_FILENO };
static atomic_bool is_spooling;

void log_start_spooling(void)
{
	is_spooling = spool_start(&spool, SPOOL_BYTES) == 0;
}

void log_stop_spooling(void)
{
	if (atomic_exchange(&is_spooling, false) && spool_stop(&spool) && spool.dropped_lines)
		log_line("warning: the log lacks %ju lines: it was written too slowly",
			 (uintmax_t)spool.dropped_lines);
}

void log_line(const char *format, ...)
{
	AUTO_FREE char *printable = NULL;
	AUTO_FREE char *line = NULL;
	char message[MESSAGE_BYTES];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	printable = text_printable(message);
	line = must_format("iopace: %s\n", printable);
	if (is_spooling)
		spool_write(&spool, line);
	else
		fputs(line, stderr);
}
