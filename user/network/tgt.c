/* The user-space iSCSI target tgt, from tgtadm. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "network/exports.h"

#define CONTROL_SOCKET "/var/run/tgtd/socket.0"

/* tgtadm waits for ever on a tgtd that hangs. */
#define ANSWER_TIMEOUT_MS 2000

static char *read_all(int fd, bool *timed_out)
{
	struct pollfd readable = { fd, POLLIN, 0 };
	char *text = NULL, part[4096];
	size_t size = 0;
	FILE *whole = open_memstream(&text, &size);
	ssize_t length = 1;

	while (whole && poll(&readable, 1, ANSWER_TIMEOUT_MS) > 0 &&
	       (length = read(fd, part, sizeof(part))) > 0)
		fwrite(part, 1, (size_t)length, whole);
	*timed_out |= length > 0;
	if (whole)
		fclose(whole);
	return text;
}

/* NULL if tgtadm cannot be run. */
static char *show(char *mode, bool *timed_out)
{
	char *argv[] = { "tgtadm", "--lld", "iscsi", "--op", "show", "--mode", mode, NULL };
	posix_spawn_file_actions_t actions;
	char *text = NULL;
	int ends[2];
	pid_t child;
	bool started;

	if (pipe2(ends, O_CLOEXEC))
		return NULL;
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	started = posix_spawnp(&child, argv[0], &actions, NULL, argv, environ) == 0 ||
		  posix_spawn(&child, "/usr/sbin/tgtadm", &actions, NULL, argv, environ) == 0;
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	if (started) {
		text = read_all(ends[0], timed_out);
		kill(child, SIGKILL);
		waitpid(child, NULL, 0);
	}
	close(ends[0]);
	return text;
}

/* The rest of a line that starts with the label, or NULL. */
static char *value_of(char *line, const char *label)
{
	line = text_trim(line);
	return strncmp(line, label, strlen(label)) == 0 ? text_trim(line + strlen(label)) : NULL;
}

static void add_portals(struct export *export, const char *portals)
{
	AUTO_FREE char *copy = must_strdup(portals);
	char *rest = copy;

	for (char *line; (line = strsep(&rest, "\n"));) {
		char *value = value_of(line, "Portal:");
		struct endpoint portal;

		if (value && endpoint_parse(value, &portal))
			export_add_portal(export, &portal);
	}
}

/* A target's connections are listed before its LUNs, which all of them see. */
void parse_tgt(struct exports *exports, char *portals, char *targets)
{
	size_t first = exports->count;
	const char *name = "";
	uint32_t unit = 0;

	for (char *line, *value; (line = strsep(&targets, "\n"));) {
		if (strncmp(line, "Target ", strlen("Target ")) == 0) {
			first = exports->count;
			export_add(exports, PROTOCOL_ISCSI)->is_offer = true;
			add_portals(&exports->items[first], portals);
		} else if ((value = value_of(line, "Initiator:"))) {
			name = strsep(&value, " ");
		} else if ((value = value_of(line, "IP Address:"))) {
			struct export *export = export_add(exports, PROTOCOL_ISCSI);

			add_portals(export, portals);
			text_set(export->name, sizeof(export->name), "%s", name);
			address_parse(value, &export->initiator);
		} else if ((value = value_of(line, "LUN:"))) {
			unit = (uint32_t)strtoul(value, NULL, 10);
		} else if ((value = value_of(line, "Backing store path:")) && value[0] == '/') {
			for (size_t i = first; i < exports->count; i++)
				export_add_volume(&exports->items[i], unit, value);
		}
	}
}

void find_tgt(struct exports *exports)
{
	AUTO_FREE char *portals =
		access(CONTROL_SOCKET, F_OK) == 0 ? show("portal", &exports->is_partial) : NULL;
	AUTO_FREE char *targets = portals ? show("target", &exports->is_partial) : NULL;

	if (targets)
		parse_tgt(exports, portals, targets);
}
