#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

#define MESSAGE_BYTES 1024

static _Thread_local char recorded[MESSAGE_BYTES];

void log_line(const char *format, ...)
{
	AUTO_FREE char *printable = NULL;
	char message[MESSAGE_BYTES];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	printable = text_printable(message);
	fprintf(stderr, "iopace: %s\n", printable);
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
