#include "gate/interface.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "journal/tc_setting.h"
#include "network/qdiscs.h"

static int set(struct journal *journal, enum setting_kind kind, const char *name, uint32_t ifindex,
	       uint32_t handle, const char *value)
{
	AUTO_FREE char *namespace = namespace_own();
	AUTO_FREE char *key = must_format("%" PRIu32 " %" PRIx32, ifindex, handle);

	return journal_set(journal, &(struct setting){ kind, namespace, name, key, NULL }, value);
}

static int check_hooks(const struct tc *tc, const char *name)
{
	const struct qdisc *clsact = tc_qdisc_at(tc, TC_H_CLSACT);

	if (clsact && !is_kind(clsact, "clsact"))
		return fail(-EBUSY, "%s has the qdisc %s, which has no egress hook; use clsact",
			    name, clsact->kind);
	return 0;
}

static int check_their_qdiscs(const struct tc *tc, const char *name)
{
	const struct qdisc *obstacle = first_not_fq(tc);

	if (obstacle)
		return fail(-EBUSY, "%s has the qdisc %s, which iopace does not replace; %s", name,
			    obstacle->kind, "make it fq, or delete it");
	if (fq_with(tc, 0))
		return fail(-EBUSY,
			    "%s has an fq without a handle, whose limits cannot be raised; %s",
			    name, "give each queue its own");
	return 0;
}

static int check_tcx_room(uint32_t ifindex, const char *name)
{
	struct tcx_chain ingress, egress;

	tcx_read(ifindex, TCX_HOOK_INGRESS, &ingress);
	tcx_read(ifindex, TCX_HOOK_EGRESS, &egress);
	if (ingress.count < MAX_TCX_PROGRAMS && egress.count < MAX_TCX_PROGRAMS)
		return 0;
	return fail(-ENOSPC, "%s has no room for another tcx program; remove one", name);
}

int interface_check(uint32_t ifindex, const char *name)
{
	AUTO_TC struct tc tc = {};
	int err = tc_open(&tc, NULL, ifindex);

	if (err)
		return fail(err, "cannot read the qdiscs of %s: %s", name, strerror(-err));
	return check_hooks(&tc, name) ?: check_tcx_room(ifindex, name) ?: root_is_free(&tc) ? 0 : check_their_qdiscs(&tc, name);
}

/*
 * An administrator's fq stays, but its default of 100 packets to a flow would drop a deep queue's.
 */
static int widen_their_fq(const struct tc *tc, const char *name, struct journal *journal)
{
	int err = check_their_qdiscs(tc, name);

	for (size_t i = 0; !err && i < tc->qdisc_count; i++) {
		const struct qdisc *fq = &tc->qdiscs[i];
		AUTO_FREE char *value = must_format(
			"%" PRIu32 " %" PRIu32,
			fq->limit_packets > LIMIT_PACKETS ? fq->limit_packets : LIMIT_PACKETS,
			fq->flow_limit_packets > FLOW_LIMIT_PACKETS ? fq->flow_limit_packets
								    : FLOW_LIMIT_PACKETS);

		if (is_kind(fq, "fq"))
			err = set(journal, SETTING_FQ_LIMITS, name, tc->ifindex, fq->handle, value);
	}
	return err;
}

/* A filter ahead of iopace's would see a packet and then its copy. */
static bool runs_first(const struct tc *tc, uint32_t handle)
{
	for (size_t i = 0; i < tc->filter_count; i++) {
		const struct filter *filter = &tc->filters[i];

		if (filter->hook != TC_H_MIN_EGRESS || (filter->can_share && !filter->handle))
			continue;
		if (filter->handle == handle || TC_H_MAJ(filter->handle) != MARK)
			return filter->handle == handle;
	}
	return false;
}

static int keep_first(struct interface *interface, const struct programs *programs,
		      const char *name)
{
	int err = tcx_keep_first(&interface->ingress, interface->ifindex, TCX_HOOK_INGRESS,
				 programs->ingress_id)
			  ?: tcx_keep_first(&interface->egress, interface->ifindex, TCX_HOOK_EGRESS,
					    programs->egress_id);

	return err ? fail(err, "cannot attach to the tcx hooks of %s: %s", name, strerror(-err))
		   : 0;
}

void interface_detach(struct interface *interface)
{
	tcx_close(&interface->ingress);
	tcx_close(&interface->egress);
}

int interface_attach(struct interface *interface, const struct programs *programs,
		     struct journal *journal)
{
	AUTO_FREE char *value = NULL;
	AUTO_TC struct tc tc = {};
	int err = tc_open(&tc, NULL, interface->ifindex);
	const struct qdisc *clsact = tc_qdisc_at(&tc, TC_H_CLSACT);
	const struct filter *sibling = any_marked_filter(&tc);
	enum handling before = interface->handling;
	bool has_tcx =
		tcx_read(interface->ifindex, TCX_HOOK_EGRESS, &(struct tcx_chain){}) != -EINVAL;
	char name[IF_NAMESIZE];

	interface->handling = HANDLING_MEASURE;
	if (err || !if_indextoname(interface->ifindex, name))
		return fail(err ?: -ENOENT, "cannot read interface %" PRIu32, interface->ifindex);
	if (check_hooks(&tc, name))
		return -EBUSY;
	if (!interface->filter_handle)
		interface->filter_handle =
			MARK | (programs->egress_id % MADE_CLSACT) |
			(!clsact || (sibling && (sibling->handle & MADE_CLSACT)) ? MADE_CLSACT : 0);

	value = tc_setting_value(has_tcx ? programs->mark_id : programs->ingress_id,
				 has_tcx ? programs->mark_id : programs->egress_id,
				 root_is_marked(&tc) || (interface->paces && root_is_free(&tc)));
	err = set(journal, SETTING_INTERFACE, name, interface->ifindex, interface->filter_handle,
		  value);
	if (!err && has_tcx)
		err = keep_first(interface, programs, name);
	if (err || !interface->paces)
		return err;
	err = root_is_free(&tc) ? 0 : widen_their_fq(&tc, name, journal);
	if (err)
		return err;

	interface->handling =
		has_tcx || (tc_read(&tc) == 0 && runs_first(&tc, interface->filter_handle))
			? HANDLING_DETACH
			: HANDLING_STAMP;
	if (interface->handling == HANDLING_STAMP && before != HANDLING_STAMP)
		log_line("warning: a filter on %s runs before iopace's, so pacing is less even; %s",
			 name, "give it a priority above 1");
	return 0;
}
