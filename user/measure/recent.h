/* A class's I/O over the last ten seconds, as `status` reports it. */
#pragma once

#include "base/base.h"
#include "maps.h"

#define RECENT_SECONDS 10

struct recent_slot {
	uint64_t second; /* of the monotonic clock */
	struct stats_value totals;
};

/* Each kind's slots are allocated when it first has I/O. */
struct recent {
	struct recent_slot *slots[IO_KINDS];
};

void stats_add(struct stats_value *sum, const struct stats_value *part);

/* in_flight_ios is no running total, and is kept as it is. */
void stats_subtract(struct stats_value *totals, const struct stats_value *earlier);

double stats_mean_ns(const struct stats_value *totals);

void recent_add(struct recent *recent, enum io_kind kind, const struct stats_value *period,
		uint64_t now_ns);

/* Adds to *sum the I/O since recent_start_ns(). */
void recent_sum(const struct recent *recent, enum io_kind kind, uint64_t now_ns,
		struct stats_value *sum);

/* Adds to *sum the I/O of the last whole second. */
void recent_sum_last_second(const struct recent *recent, enum io_kind kind, uint64_t now_ns,
			    struct stats_value *sum);

/* The start of the whole second that lies nearest to ten seconds ago. */
uint64_t recent_start_ns(uint64_t now_ns);

void recent_free(struct recent *recent);
