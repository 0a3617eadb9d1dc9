/*
 * Tells iopace's qdiscs and filters from others'.
 *
 * Several daemons may share an interface, and any may be the last to leave. So iopace's qdisc and
 * filters carry its mark in their handles, and a filter's also says whether iopace made the clsact.
 */
#pragma once

#include <linux/pkt_sched.h>

#include "network/tc.h"

#define MARK 0x10ac0000U
#define MADE_CLSACT 0x8000U

/* fq drops what exceeds these. TCP's windows bound what is held long before. */
#define LIMIT_PACKETS 262144
#define FLOW_LIMIT_PACKETS 65536

bool is_kind(const struct qdisc *qdisc, const char *kind);

/* The kernel's default has no handle. */
bool root_is_free(const struct tc *tc);

bool root_is_marked(const struct tc *tc);

/* The first of the egress qdiscs that would ignore departure times, or NULL. */
const struct qdisc *first_not_fq(const struct tc *tc);

const struct filter *any_marked_filter(const struct tc *tc);

const struct qdisc *fq_with(const struct tc *tc, uint32_t handle);
