/* `limit`: a manual limit on the running daemon. */
#include "api/override.h"
#include "api/socket.h"
#include "base/log.h"
#include "cli/command.h"

static enum exit_status limit(const struct arguments *arguments, struct instance *instance)
{
	AUTO_JSON json_object *request = socket_request("limit");
	AUTO_JSON json_object *reply = NULL;
	int err = override_check(arguments->operands[0], arguments->operands[1]);

	if (err)
		return give_up(EXIT_USAGE);
	json_put_text(request, "who", arguments->operands[0]);
	json_put_text(request, "limit", arguments->operands[1]);
	if (ask_daemon(instance, request, &reply))
		return give_up(EXIT_FAILED);
	if (json_text(reply, "note") && *json_text(reply, "note"))
		log_line("warning: %s", json_text(reply, "note"));
	return EXIT_DONE;
}

const struct command limit_command = {
	.name = "limit",
	.usage = "limit WHO RATE|DELAY|off",
	.summary = "Limit a workload by hand, until the daemon ends",
	.details = "WHO is a cgroup, a unit, container:NAME, pod:NAMESPACE/NAME, machine:NAME,\n"
		   "an address, a prefix or an iSCSI name.\n"
		   "RATE is like 500iops or 20MB/s. DELAY is like 5ms, and is for initiators only.",
	.operands = { "WHO", "RATE, DELAY or off" },
	.run = limit,
};
