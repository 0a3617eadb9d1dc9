/* Times, rates and goals, read as people type them and written as people read them. */
#pragma once

#include "base/base.h"

enum rate_unit {
	RATE_IOPS,
	RATE_BYTES,
	RATE_UNITS,
};

struct rate {
	double per_second; /* 0 when not set */
	enum rate_unit unit;
};

struct goal {
	double percentile; /* 0 for a mean */
	uint64_t latency_ns;
};

int parse_number(const char *text, double *number);
int parse_time(const char *text, uint64_t *time_ns);
int parse_rate(const char *text, struct rate *rate);
int parse_goal(const char *text, struct goal *goal);

/* Returned by value, so that a call can stand in an argument list. */
struct words {
	char text[48];
};

/* To about three digits: "4.1 ms", "31.2 MB/s". */
struct words show_time(double time_ns);
struct words show_rate(double per_second, enum rate_unit unit);

/* In full, as the parsers take it back: "p99", "2.5ms", "200MB/s", "p99=5ms". */
struct words spell_statistic(const struct goal *goal);
struct words spell_time(uint64_t time_ns);
struct words spell_rate(const struct rate *rate);
struct words spell_goal(const struct goal *goal);
