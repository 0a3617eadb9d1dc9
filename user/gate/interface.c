/*
 * Several daemons may share an interface, and any may be the last to leave. So iopace's qdisc and
 * filters carry its mark in their handles, and a filter's also says whether iopace made the clsact.
 */
#include "gate/interface.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/pkt_sched.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gate/tc.h"

#define MARK 0x10ac0000U
#define MADE_CLSACT 0x8000U

/* fq drops what exceeds these. TCP's windows bound what is held long before. */
#define LIMIT_PACKETS 262144
#define FLOW_LIMIT_PACKETS 65536

#define DRAIN_POLL_US 20000

#define NOTHING "none"

static const uint32_t hooks[] = { TC_H_MIN_INGRESS, TC_H_MIN_EGRESS };

static int open_setting(const struct setting *setting, struct tc *tc, uint32_t *handle)
{
	char *end;
	uint32_t ifindex = (uint32_t)strtoul(setting->key, &end, 10);

	*handle = (uint32_t)strtoul(end, NULL, 16);
	return tc_open(tc, setting->folder, ifindex);
}

static bool is_kind(const struct qdisc *qdisc, const char *kind)
{
	return qdisc && strcmp(qdisc->kind, kind) == 0;
}

/* The kernel's default has no handle. */
static bool root_is_free(const struct tc *tc)
{
	const struct qdisc *root = tc_qdisc_at(tc, TC_H_ROOT);

	return !root || !root->handle || root->handle == MARK;
}

static bool root_is_marked(const struct tc *tc)
{
	return root_is_free(tc) && tc_qdisc_at(tc, TC_H_ROOT) && tc_qdisc_at(tc, TC_H_ROOT)->handle;
}

/* The first of the egress qdiscs that would ignore departure times, or NULL. */
static const struct qdisc *first_not_fq(const struct tc *tc)
{
	for (size_t i = 0; i < tc->qdisc_count; i++) {
		const struct qdisc *qdisc = &tc->qdiscs[i];

		if (qdisc->parent != TC_H_CLSACT && !is_kind(qdisc, "fq") && !is_kind(qdisc, "mq"))
			return qdisc;
	}
	return NULL;
}

static const struct filter *find_filter(const struct tc *tc, uint32_t hook, uint32_t handle)
{
	for (size_t i = 0; i < tc->filter_count; i++) {
		if (tc->filters[i].hook == hook && tc->filters[i].handle == handle)
			return &tc->filters[i];
	}
	return NULL;
}

static const struct filter *any_marked_filter(const struct tc *tc)
{
	for (size_t i = 0; i < tc->filter_count; i++) {
		if (tc->filters[i].program_id && TC_H_MAJ(tc->filters[i].handle) == MARK)
			return &tc->filters[i];
	}
	return NULL;
}

static bool root_is_left_over(const struct tc *tc)
{
	return root_is_marked(tc) && !any_marked_filter(tc);
}

static bool clsact_is_left_over(const struct tc *tc, uint32_t handle)
{
	return (handle & MADE_CLSACT) && is_kind(tc_qdisc_at(tc, TC_H_CLSACT), "clsact") &&
	       !tc->filter_count;
}

static const struct qdisc *fq_with(const struct tc *tc, uint32_t handle)
{
	for (size_t i = 0; i < tc->qdisc_count; i++) {
		if (tc->qdiscs[i].handle == handle && is_kind(&tc->qdiscs[i], "fq"))
			return &tc->qdiscs[i];
	}
	return NULL;
}

static char *describe(uint32_t ingress_id, uint32_t egress_id, bool with_fq)
{
	return must_format("%" PRIu32 " %" PRIu32 "%s", ingress_id, egress_id,
			   with_fq ? " fq" : "");
}

char *interface_read(const struct setting *setting)
{
	AUTO_TC struct tc tc = {};
	const struct filter *ingress, *egress;
	const struct qdisc *fq;
	uint32_t handle;

	if (open_setting(setting, &tc, &handle))
		return NULL;
	if (setting->kind == SETTING_FQ_LIMITS) {
		fq = fq_with(&tc, handle);
		return fq ? must_format("%" PRIu32 " %" PRIu32, fq->limit_packets,
					fq->flow_limit_packets)
			  : NULL;
	}
	ingress = find_filter(&tc, TC_H_MIN_INGRESS, handle);
	egress = find_filter(&tc, TC_H_MIN_EGRESS, handle);
	if (!ingress && !egress && !root_is_left_over(&tc) && !clsact_is_left_over(&tc, handle))
		return must_strdup(NOTHING);
	return describe(ingress ? ingress->program_id : 0, egress ? egress->program_id : 0,
			root_is_marked(&tc) && !first_not_fq(&tc));
}

/* Deleting a qdisc drops what it holds. */
static int drain(struct tc *tc)
{
	uint64_t deadline_ns = clock_ns() + MAX_BACKLOG_NS;
	int err = 0;

	while (!err && root_is_marked(tc) && tc_qdisc_at(tc, TC_H_ROOT)->queued_packets &&
	       clock_ns() < deadline_ns) {
		usleep(DRAIN_POLL_US);
		err = tc_read(tc);
	}
	return err;
}

static int take_down(struct tc *tc, uint32_t handle)
{
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(hooks); i++) {
		const struct filter *filter = find_filter(tc, hooks[i], handle);

		err = filter ? tc_delete_filter(tc, filter) : 0;
	}
	if (!err && root_is_left_over(tc))
		err = drain(tc) ?: tc_delete_qdisc(tc, TC_H_ROOT);
	if (!err && clsact_is_left_over(tc, handle))
		err = tc_delete_qdisc(tc, TC_H_CLSACT);
	return err;
}

/* The default mq has no handle, so its leaves cannot be replaced until it is. */
static int put_fq(struct tc *tc)
{
	struct qdisc fq = { "fq", MARK, TC_H_ROOT, 0, LIMIT_PACKETS, FLOW_LIMIT_PACKETS };
	struct qdisc mq = { .kind = "mq", .handle = MARK, .parent = TC_H_ROOT };
	int err = 0;

	if (!root_is_marked(tc))
		err = tc_put_qdisc(tc, is_kind(tc_qdisc_at(tc, TC_H_ROOT), "mq") ? &mq : &fq);
	for (uint32_t queue = 1; !err && tc_qdisc_at(tc, MARK | queue); queue++) {
		fq.handle = 0;
		fq.parent = MARK | queue;
		if (!tc_qdisc_at(tc, fq.parent)->handle)
			err = tc_put_qdisc(tc, &fq);
	}
	return err;
}

/* Within one priority, the newest BPF filter runs first. */
static uint16_t earliest_priority(const struct tc *tc, uint32_t hook)
{
	uint16_t priority = 1;

	for (size_t i = 0; i < tc->filter_count; i++) {
		if (tc->filters[i].hook == hook && tc->filters[i].priority == priority &&
		    !tc->filters[i].can_share)
			priority++;
	}
	return priority;
}

static int set_up(struct tc *tc, uint32_t handle, const char *value)
{
	struct qdisc clsact = { .kind = "clsact",
				.handle = TC_H_MAJ(TC_H_CLSACT),
				.parent = TC_H_CLSACT };
	int err = text_has_word(value, "fq") && root_is_free(tc) ? put_fq(tc) : 0;

	if (!err && !tc_qdisc_at(tc, TC_H_CLSACT))
		err = tc_put_qdisc(tc, &clsact);
	for (size_t i = 0; !err && i < ARRAY_SIZE(hooks); i++) {
		char *rest;
		struct filter filter = {
			.hook = hooks[i],
			.priority = earliest_priority(tc, hooks[i]),
			.handle = handle,
			.program_id = (uint32_t)strtoul(value, &rest, 10),
		};

		value = rest;
		err = find_filter(tc, hooks[i], handle) ? 0 : tc_put_filter(tc, &filter);
	}
	return err;
}

static int set_fq_limits(struct tc *tc, uint32_t handle, const char *value)
{
	struct qdisc fq;
	char *rest;

	if (!fq_with(tc, handle))
		return -ENOENT;
	fq = *fq_with(tc, handle);
	fq.limit_packets = (uint32_t)strtoul(value, &rest, 10);
	fq.flow_limit_packets = (uint32_t)strtoul(rest, NULL, 10);
	return tc_put_qdisc(tc, &fq);
}

int interface_write(const struct setting *setting, const char *value)
{
	AUTO_TC struct tc tc = {};
	uint32_t handle;
	int err = open_setting(setting, &tc, &handle);

	if (!err && setting->kind == SETTING_FQ_LIMITS)
		err = set_fq_limits(&tc, handle, value);
	else if (!err)
		err = strcmp(value, NOTHING) == 0 ? take_down(&tc, handle)
						  : set_up(&tc, handle, value);
	return err ? fail(err, "cannot change the qdiscs and filters of %s: %s", setting->name,
			  strerror(-err))
		   : 0;
}

uint64_t interface_identity(const struct setting *setting)
{
	AUTO_TC struct tc tc = {};
	uint32_t handle;

	return open_setting(setting, &tc, &handle) == -ENOENT ? 0 : tc.ifindex;
}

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

	value = describe(has_tcx ? programs->mark_id : programs->ingress_id,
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
