/*
 * Keeps a program first in an interface's tcx chain. From Linux 6.6 that chain runs before all
 * filters, and a program in it can end a packet's way, as Cilium's do. A link ends with its
 * process, so there is nothing to journal.
 */
#pragma once

#include "base/base.h"

/* The kernel's BPF_MPROG_MAX, less the empty place that ends a chain. */
#define MAX_TCX_PROGRAMS 63

/* Its enum bpf_attach_type, which Debian 12's headers lack. */
enum tcx_hook {
	TCX_HOOK_INGRESS = 46,
	TCX_HOOK_EGRESS
};

struct tcx_chain {
	uint32_t ids[MAX_TCX_PROGRAMS];
	uint32_t count;
};

struct tcx_link {
	int fd;			    /* 0 for none */
	struct tcx_chain overtaken; /* those that it went ahead of */
};

/* Gives -EINVAL on a kernel without tcx. */
int tcx_read(uint32_t ifindex, enum tcx_hook hook, struct tcx_chain *chain);

/* Attaches the program, or moves it ahead of one that has come since. */
int tcx_keep_first(struct tcx_link *link, uint32_t ifindex, enum tcx_hook hook,
		   uint32_t program_id);

void tcx_close(struct tcx_link *link);
