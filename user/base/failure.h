/*
 * A function that fails records why with fail() and returns a negative errno; its callers add what
 * they know, and the outermost one logs the single line.
 */
#pragma once

#include "base/base.h"

#define MESSAGE_BYTES 1024

/* Both return err. fail_within() puts its text, and a colon, before the recorded message. */
int fail(int err, const char *format, ...) PRINTF_LIKE(2);
int fail_within(int err, const char *format, ...) PRINTF_LIKE(2);

/* As fail(), for a call that set errno: appends its description and returns -errno. */
int fail_errno(const char *format, ...) PRINTF_LIKE(1);

/* The last message that this thread recorded. */
const char *failure(void);
