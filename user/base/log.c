#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include "base/memory.h"
#include "base/spool.h"
#include "base/text.h"

#define MESSAGE_BYTES 1024

/* Hundreds of lines. */
#define SPOOL_BYTES (64 << 10)

static _Thread_local char recorded[MESSAGE_BYTES];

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

/* The arguments and the cause may point into the recorded message. */
__attribute__((format(printf, 2, 0))) static void record(const char *cause, const char *format,
							 va_list args)
{
	char message[MESSAGE_BYTES];

	vsnprintf(message, sizeof(message), format, args);
	if (cause)
		text_append(message, sizeof(message), ": %s", cause);
	memcpy(recorded, message, sizeof(recorded));
}

int fail(int err, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	record(NULL, format, args);
	va_end(args);
	return err;
}

int fail_within(int err, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	record(recorded, format, args);
	va_end(args);
	return err;
}

int fail_errno(const char *format, ...)
{
	int err = errno ? errno : EIO;
	va_list args;

	va_start(args, format);
	record(strerror(err), format, args);
	va_end(args);
	return -err;
}

const char *failure(void)
{
	return recorded;
}
