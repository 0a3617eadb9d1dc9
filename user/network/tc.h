/*
 * Reads and changes one interface's qdiscs and filters. libbpf's tc calls cannot list them, know no
 * qdisc but clsact, and do not reach into the namespace of a dead daemon.
 */
#pragma once

#include <net/if.h>

#include "network/netlink.h"

struct qdisc {
	char kind[IFNAMSIZ];
	uint32_t handle;
	uint32_t parent;
	uint32_t queued_packets;
	uint32_t limit_packets; /* these two for fq */
	uint32_t flow_limit_packets;
};

struct filter {
	uint32_t hook; /* TC_H_MIN_INGRESS or TC_H_MIN_EGRESS */
	uint16_t priority;
	bool can_share; /* it is BPF for all protocols, so another such can have its priority */
	uint32_t handle;
	uint32_t program_id;
};

struct tc {
	struct mnl_socket *netlink;
	uint32_t ifindex;
	struct qdisc *qdiscs;
	size_t qdisc_count;
	struct filter *filters;
	size_t filter_count;
};

/* All return 0 or a negative errno, and each change reads the interface again. */

/* Gives -ENOENT if the namespace or the interface is gone. namespace may be NULL, for this one. */
int tc_open(struct tc *tc, const char *namespace, uint32_t ifindex);
int tc_read(struct tc *tc);
void tc_close(struct tc *tc);

#define AUTO_TC __attribute__((cleanup(tc_close)))

/* NULL if there is none. */
const struct qdisc *tc_qdisc_at(const struct tc *tc, uint32_t parent);

/* Replaces what is at the parent, or with the same handle changes it. Handle 0 picks a free one. */
int tc_put_qdisc(struct tc *tc, const struct qdisc *qdisc);
int tc_delete_qdisc(struct tc *tc, uint32_t parent);

int tc_put_filter(struct tc *tc, const struct filter *filter);
int tc_delete_filter(struct tc *tc, const struct filter *filter);

/* The kernel opens a program by its id only for CAP_SYS_ADMIN, and this one is open already. */
int own_program_fd(uint32_t id);
