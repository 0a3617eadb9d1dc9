/*
 * What the packet gates need of an interface, as settings that the journal can keep: the two
 * programs as filters, and fq, the only qdisc that obeys departure times. Where the kernel has tcx,
 * the programs run from there, and the filters only tell other daemons that the interface is in
 * use.
 */
#pragma once

#include "journal/journal.h"
#include "network.h"
#include "network/tcx.h"

struct interface {
	uint32_t ifindex;
	uint32_t filter_handle; /* 0 until it is first attached */
	bool paces;		/* wanted: not only measuring */
	enum handling handling; /* reached */
	struct tcx_link ingress, egress;
};

struct programs {
	uint32_t ingress_id;
	uint32_t egress_id;
	uint32_t mark_id; /* does nothing */
};

/* Fails with the obstacle and its remedy if packets cannot be paced there. It changes nothing. */
int interface_check(uint32_t ifindex, const char *name);

/* Attaches, or mends what is missing. Gives -ENOENT if the interface is gone. */
int interface_attach(struct interface *interface, const struct programs *programs,
		     struct journal *journal);

/* Ends what the journal does not keep. */
void interface_detach(struct interface *interface);
