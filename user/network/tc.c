#include "network/tc.h"

#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <linux/gen_stats.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>
#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"

static struct tcmsg *start(const struct tc *tc, struct request *request, uint16_t type,
			   uint16_t flags, uint32_t parent)
{
	struct tcmsg *message = request_start(request, type, flags, sizeof(*message));

	message->tcm_ifindex = (int)tc->ifindex;
	message->tcm_parent = parent;
	return message;
}

/* A dump of qdiscs covers every interface. */
static int on_qdisc(const struct nlmsghdr *reply, void *context)
{
	const struct tcmsg *message = mnl_nlmsg_get_payload(reply);
	const struct nlattr *options = attribute_of(reply, sizeof(*message), TCA_OPTIONS);
	const struct nlattr *queue =
		attribute_in(attribute_of(reply, sizeof(*message), TCA_STATS2), TCA_STATS_QUEUE);
	struct tc *tc = context;
	struct qdisc *qdisc;

	if (message->tcm_ifindex != (int)tc->ifindex)
		return MNL_CB_OK;
	qdisc = APPEND(tc->qdiscs, tc->qdisc_count);
	qdisc->handle = message->tcm_handle;
	qdisc->parent = message->tcm_parent;
	text_set(qdisc->kind, sizeof(qdisc->kind), "%s",
		 attribute_text(attribute_of(reply, sizeof(*message), TCA_KIND)));
	if (queue)
		qdisc->queued_packets =
			((const struct gnet_stats_queue *)mnl_attr_get_payload(queue))->qlen;
	if (strcmp(qdisc->kind, "fq") == 0) {
		qdisc->limit_packets = attribute_number(attribute_in(options, TCA_FQ_PLIMIT));
		qdisc->flow_limit_packets =
			attribute_number(attribute_in(options, TCA_FQ_FLOW_PLIMIT));
	}
	return MNL_CB_OK;
}

/*
 * Each priority comes once without a handle, and then its filters. Other chains see no packet
 * first.
 */
static int on_filter(const struct nlmsghdr *reply, void *context)
{
	const struct tcmsg *message = mnl_nlmsg_get_payload(reply);
	bool is_bpf =
		strcmp(attribute_text(attribute_of(reply, sizeof(*message), TCA_KIND)), "bpf") == 0;
	const struct nlattr *options =
		is_bpf ? attribute_of(reply, sizeof(*message), TCA_OPTIONS) : NULL;
	bool is_entry = !attribute_number(attribute_of(reply, sizeof(*message), TCA_CHAIN));
	struct tc *tc = context;

	*APPEND(tc->filters, tc->filter_count) = (struct filter){
		.hook = TC_H_MIN(message->tcm_parent),
		.priority = is_entry ? (uint16_t)(message->tcm_info >> 16) : UINT16_MAX,
		.can_share = is_bpf && TC_H_MIN(message->tcm_info) == htons(ETH_P_ALL),
		.handle = message->tcm_handle,
		.program_id = attribute_number(attribute_in(options, TCA_BPF_ID)),
	};
	return MNL_CB_OK;
}

int tc_read(struct tc *tc)
{
	static const uint32_t hooks[] = { TC_H_MIN_INGRESS, TC_H_MIN_EGRESS };
	struct request request;
	int err;

	free(tc->qdiscs);
	free(tc->filters);
	*tc = (struct tc){ .netlink = tc->netlink, .ifindex = tc->ifindex };
	start(tc, &request, RTM_GETQDISC, NLM_F_DUMP, 0);
	err = netlink_ask(tc->netlink, &request, on_qdisc, tc);
	for (size_t i = 0; !err && i < ARRAY_SIZE(hooks); i++) {
		start(tc, &request, RTM_GETTFILTER, NLM_F_DUMP, TC_H_MAKE(TC_H_CLSACT, hooks[i]));
		err = netlink_ask(tc->netlink, &request, on_filter, tc);
	}
	return err;
}

int tc_open(struct tc *tc, const char *namespace, uint32_t ifindex)
{
	struct ifinfomsg *interface;
	struct request request;
	int err;

	*tc = (struct tc){ .netlink = netlink_open(NETLINK_ROUTE, namespace), .ifindex = ifindex };
	if (!tc->netlink)
		return -errno;
	interface = request_start(&request, RTM_GETLINK, 0, sizeof(*interface));
	interface->ifi_index = (int)ifindex;
	err = netlink_ask(tc->netlink, &request, NULL, NULL);
	if (err)
		return err == -ENODEV ? -ENOENT : err;
	return tc_read(tc);
}

void tc_close(struct tc *tc)
{
	auto_netlink(&tc->netlink);
	free(tc->qdiscs);
	free(tc->filters);
}

const struct qdisc *tc_qdisc_at(const struct tc *tc, uint32_t parent)
{
	for (size_t i = 0; i < tc->qdisc_count; i++) {
		if (tc->qdiscs[i].parent == parent)
			return &tc->qdiscs[i];
	}
	return NULL;
}

static int change(struct tc *tc, struct request *request)
{
	return netlink_ask(tc->netlink, request, NULL, NULL) ?: tc_read(tc);
}

int tc_put_qdisc(struct tc *tc, const struct qdisc *qdisc)
{
	struct request request;
	struct nlmsghdr *header = request_header(&request);

	start(tc, &request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, qdisc->parent)->tcm_handle =
		qdisc->handle;
	mnl_attr_put_strz(header, TCA_KIND, qdisc->kind);
	if (qdisc->limit_packets) {
		struct nlattr *options = mnl_attr_nest_start(header, TCA_OPTIONS);

		mnl_attr_put_u32(header, TCA_FQ_PLIMIT, qdisc->limit_packets);
		mnl_attr_put_u32(header, TCA_FQ_FLOW_PLIMIT, qdisc->flow_limit_packets);
		mnl_attr_nest_end(header, options);
	}
	return change(tc, &request);
}

int tc_delete_qdisc(struct tc *tc, uint32_t parent)
{
	struct request request;

	start(tc, &request, RTM_DELQDISC, 0, parent);
	return change(tc, &request);
}

static void start_filter(const struct tc *tc, struct request *request, uint16_t type,
			 uint16_t flags, const struct filter *filter)
{
	struct tcmsg *message =
		start(tc, request, type, flags, TC_H_MAKE(TC_H_CLSACT, filter->hook));

	message->tcm_handle = filter->handle;
	message->tcm_info = TC_H_MAKE((uint32_t)filter->priority << 16, htons(ETH_P_ALL));
	mnl_attr_put_strz(request_header(request), TCA_KIND, "bpf");
}

int own_program_fd(uint32_t id)
{
	AUTO_CLOSEDIR DIR *descriptors = opendir("/proc/self/fdinfo");
	AUTO_FREE char *line = must_format("\nprog_id:\t%" PRIu32 "\n", id);

	for (const struct dirent *entry; (entry = folder_next(descriptors));) {
		AUTO_FREE char *info = file_attribute("/proc/self/fdinfo", entry->d_name);

		if (info && strstr(info, line) && strstr(info, "\nprog_type:"))
			return (int)strtol(entry->d_name, NULL, 10);
	}
	return -EBADF;
}

int tc_put_filter(struct tc *tc, const struct filter *filter)
{
	int program = own_program_fd(filter->program_id);
	struct request request;
	struct nlmsghdr *header = request_header(&request);
	struct nlattr *options;

	if (program < 0)
		return program;
	start_filter(tc, &request, RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_EXCL, filter);
	options = mnl_attr_nest_start(header, TCA_OPTIONS);
	mnl_attr_put_u32(header, TCA_BPF_FD, (uint32_t)program);
	mnl_attr_put_strz(header, TCA_BPF_NAME, "iopace");
	mnl_attr_put_u32(header, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_put_u32(header, TCA_BPF_FLAGS_GEN, TCA_CLS_FLAGS_SKIP_HW);
	mnl_attr_nest_end(header, options);
	return change(tc, &request);
}

int tc_delete_filter(struct tc *tc, const struct filter *filter)
{
	struct request request;

	start_filter(tc, &request, RTM_DELTFILTER, 0, filter);
	return change(tc, &request);
}
