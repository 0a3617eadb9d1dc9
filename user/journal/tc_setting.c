#include "journal/tc_setting.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "network.h"
#include "network/qdiscs.h"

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

static const struct filter *find_filter(const struct tc *tc, uint32_t hook, uint32_t handle)
{
	for (size_t i = 0; i < tc->filter_count; i++) {
		if (tc->filters[i].hook == hook && tc->filters[i].handle == handle)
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

char *tc_setting_value(uint32_t ingress_id, uint32_t egress_id, bool with_fq)
{
	return must_format("%" PRIu32 " %" PRIu32 "%s", ingress_id, egress_id,
			   with_fq ? " fq" : "");
}

char *tc_setting_read(const struct setting *setting)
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
	return tc_setting_value(ingress ? ingress->program_id : 0, egress ? egress->program_id : 0,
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

int tc_setting_write(const struct setting *setting, const char *value)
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

uint64_t tc_setting_identity(const struct setting *setting)
{
	AUTO_TC struct tc tc = {};
	uint32_t handle;

	return open_setting(setting, &tc, &handle) == -ENOENT ? 0 : tc.ifindex;
}
