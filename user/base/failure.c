#include "base/failure.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

static _Thread_local char recorded[MESSAGE_BYTES];

/* The arguments and the cause may point into the recorded message. */
__attribute__((format(printf, 2, 0))) static void record(const char *cause, const char *format,
							 va_list args)
{
	char message[MESSAGE_BYTES];
	size_t length;

	vsnprintf(message, sizeof(message), format, args);
	length = strlen(message);
	if (cause)
		snprintf(message + length, sizeof(message) - length, ": %s", cause);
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
