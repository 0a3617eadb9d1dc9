/* The time of day, and times as people type them. */
#pragma once

#include <time.h>

#include "base/base.h"

/* Since 1970. */
uint64_t wall_clock_ns(void);

struct timestamp {
	char text[40];
};

/* As in "2026-12-25T03:00:04Z", or with ".125" before the Z. Neither reads the time zone's file. */
struct timestamp timestamp_of(uint64_t wall_ns);
struct timestamp timestamp_ms_of(uint64_t wall_ns);

/* A date of ISO 8601, with or without a time. Without a zone it is local. Records no failure. */
bool parse_date(const char *text, time_t *time_s);

/* That, "today", "yesterday", a time of day such as "03:00", or an age such as "90min". */
int parse_moment(const char *text, time_t now_s, time_t *time_s);
