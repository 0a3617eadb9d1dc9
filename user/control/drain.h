/*
 * Clears a backlog out of the storage, under a gate that is a rate.
 *
 * At the knee a backlog leaves only by the few percent that are spare, and breaks the goal all that
 * while. A much lower rate, for just as long as the backlog lasts, costs no throughput: the storage
 * is busy either way.
 */
#pragma once

#include "base/base.h"

struct drain {
	double opening;	  /* to go back to; 0 unless the rate is lowered */
	uint64_t left_ns; /* 0 while it waits for a backlog that is yet to come */
};

/* Both give the lowered rate. The backlog is the time that the storage needs for it. */
double drain_start(struct drain *drain, double opening, double backlog_ns, uint64_t period_ns);
double drain_prepare(struct drain *drain, double opening, double leader_iops);

/* Gives the opening to go back to once the time has passed, and otherwise 0. */
double drain_pass(struct drain *drain, uint64_t duration_ns);

static inline bool drain_is_prepared(const struct drain *drain)
{
	return drain->opening > 0 && !drain->left_ns;
}
