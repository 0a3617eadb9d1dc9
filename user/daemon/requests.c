#include "daemon/requests.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "daemon/report.h"
#include "daemon/state.h"

static json_object *tell_status(struct daemon *daemon, json_object *request)
{
	(void)request;
	return report_status(daemon->plan.resources, daemon->plan.count, &daemon->probe,
			     clock_ns());
}

static int claim_for_caps(struct daemon *daemon, const struct order *order)
{
	int err;

	if (daemon->plan.has_manual_caps || looks_like_initiator(order->who) ||
	    strcasecmp(order->limit, "off") == 0)
		return 0;
	daemon->plan.has_manual_caps = true;
	err = plan_claim_disks(&daemon->plan, daemon->instance);
	if (err) {
		daemon->plan.has_manual_caps = false;
		plan_claim_disks(&daemon->plan, daemon->instance);
		instance_release_unclaimed(daemon->instance);
	}
	return err;
}

static json_object *set_limit(struct daemon *daemon, json_object *request)
{
	struct order order = {
		.who = json_text(request, "who") ?: "",
		.limit = json_text(request, "limit") ?: "",
	};
	json_object *reply;

	if (claim_for_caps(daemon, &order) ||
	    order_carry_out(&order, daemon->plan.config, &daemon->hierarchy, &daemon->network))
		return NULL;
	orders_note(&daemon->orders, &order);
	follower_refresh(&daemon->follower);
	for (size_t i = 0; i < daemon->plan.count && order.class_id; i++) {
		resource_class_changed(&daemon->plan.resources[i], order.class_id);
		tickers_rouse(&daemon->tickers, i);
	}
	reply = json_object_new_object();
	json_put_text(reply, "note", order.note);
	return reply;
}

static json_object *reload(struct daemon *daemon, json_object *request)
{
	(void)request;
	if (!daemon->config_path) {
		fail(-ENOENT, "the daemon has no file to read again; only \"run\" has one");
		return NULL;
	}
	server_defer(&daemon->server);
	reloader_renew_config(&daemon->reloader);
	return NULL;
}

static const struct {
	const char *command;
	bool needs_root;
	json_object *(*answer)(struct daemon *daemon, json_object *request);
} requests[] = {
	{ "status", false, tell_status },
	{ "limit", true, set_limit },
	{ "reload", true, reload },
};

json_object *answer_request(void *context, json_object *request, bool from_root)
{
	const char *command = json_text(request, "command") ?: "";

	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		if (strcmp(command, requests[i].command) != 0)
			continue;
		if (from_root || !requests[i].needs_root)
			return requests[i].answer(context, request);
		fail(-EPERM, "%s needs root privileges; run it with sudo", command);
		return NULL;
	}
	fail(-EINVAL, "the daemon does not know this request");
	return NULL;
}
