#include "daemon/requests.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "daemon/reload.h"
#include "daemon/state.h"
#include "telemetry/status_json.h"
#include "workload/proc_access.h"

static json_object *tell_status(struct daemon *daemon, json_object *request,
				const struct ucred *peer)
{
	json_object *status = status_json(&daemon->plan.resources, daemon->plan.cgroup_index,
					  daemon_transport(daemon), &daemon->probe, clock_ns(),
					  peer->uid == 0 || proc_is_public_to(peer->pid));

	(void)request;
	guest_watch_describe(&daemon->guest_watch, daemon->plan.config, status);
	return status;
}

static int lock_for_caps(struct daemon *daemon, const struct override *override)
{
	int err;

	if (daemon->plan.has_override_caps || looks_like_initiator(override->who) ||
	    strcasecmp(override->limit, "off") == 0)
		return 0;
	daemon->plan.has_override_caps = true;
	err = plan_lock_disks(&daemon->plan, daemon->instance);
	if (err) {
		daemon->plan.has_override_caps = false;
		plan_lock_disks(&daemon->plan, daemon->instance);
		instance_release_unused_locks(daemon->instance);
	}
	return err;
}

static json_object *set_limit(struct daemon *daemon, json_object *request, const struct ucred *peer)
{
	struct override override = {
		.who = json_text(request, "who") ?: "",
		.limit = json_text(request, "limit") ?: "",
	};
	json_object *reply;

	(void)peer;
	if (lock_for_caps(daemon, &override) ||
	    override_apply(&override, daemon->plan.config, &daemon->hierarchy, &daemon->network))
		return NULL;
	overrides_note(&daemon->overrides, &override);
	guest_watch_follow(&daemon->guest_watch, daemon->plan.config);
	cgroup_watch_refresh(&daemon->cgroup_watch);
	for (size_t i = 0; i < daemon->plan.resources.count && override.class_id; i++) {
		resource_class_changed(daemon->plan.resources.items[i], override.class_id);
		timers_wake(&daemon->timers, i);
	}
	reply = json_object_new_object();
	json_put_text(reply, "note", override.note);
	return reply;
}

static json_object *reload(struct daemon *daemon, json_object *request, const struct ucred *peer)
{
	(void)request, (void)peer;
	if (!daemon->config_path) {
		fail(-ENOENT, "the daemon has no file to read again; only \"run\" has one");
		return NULL;
	}
	server_defer(&daemon->server);
	reloader_renew_config(daemon->reloader);
	return NULL;
}

static const struct {
	const char *command;
	bool needs_root;
	json_object *(*answer)(struct daemon *daemon, json_object *request,
			       const struct ucred *peer);
} requests[] = {
	{ "status", false, tell_status },
	{ "limit", true, set_limit },
	{ "reload", true, reload },
};

json_object *answer_request(void *context, json_object *request, const struct ucred *peer)
{
	const char *command = json_text(request, "command") ?: "";

	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		if (strcmp(command, requests[i].command) != 0)
			continue;
		if (peer->uid == 0 || !requests[i].needs_root)
			return requests[i].answer(context, request, peer);
		fail(-EPERM, "%s needs root privileges; run it with sudo", command);
		return NULL;
	}
	fail(-EINVAL, "the daemon does not know this request");
	return NULL;
}
