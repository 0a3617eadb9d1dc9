/* Messages for people. */
#pragma once

#include "base/failure.h"

/* One line on standard error, with control characters made harmless. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* In between, log_line() never waits, and drops what a stalled standard error cannot take. */
void log_start_spooling(void);
void log_stop_spooling(void);
