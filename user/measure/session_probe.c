#include "measure/session_probe.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/perf_event.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/syscall.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "session.skel.h"

#define MAX_CONNECTIONS 16384

#define NAME_FIELD "initiator;\toffset:"

/* A mount that is attached nowhere leaves the host's as they are. */
static int open_tracefs(void)
{
	AUTO_CLOSE int context = fsopen("tracefs", FSOPEN_CLOEXEC);

	if (context < 0 || fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0))
		return -1;
	return fsmount(context, FSMOUNT_CLOEXEC, 0);
}

/* LIO's tracepoint for each command. Gives -1 if there is none. */
static int open_command_event(uint32_t *name_locator_offset)
{
	AUTO_CLOSE int tracefs = open_tracefs();
	AUTO_FREE char *folder =
		must_format("/proc/self/fd/%d/events/target/target_sequencer_start", tracefs);
	AUTO_FREE char *format = file_attribute(folder, "format");
	const char *field = format ? strstr(format, NAME_FIELD) : NULL;
	struct perf_event_attr event = { .type = PERF_TYPE_TRACEPOINT,
					 .size = sizeof(event),
					 .config = file_number(folder, "id") };

	if (!field)
		return -1;
	*name_locator_offset = (uint32_t)strtoul(field + strlen(NAME_FIELD), NULL, 10);
	return (int)syscall(SYS_perf_event_open, &event, -1, 0, -1, PERF_FLAG_FD_CLOEXEC);
}

static int start(struct session_probe *session_probe)
{
	struct session_bpf *skeleton = session_bpf__open();
	int event, err;

	if (!skeleton)
		return -errno;
	event = open_command_event(&skeleton->rodata->name_locator_offset);
	bpf_map__set_max_entries(skeleton->maps.session_facts, MAX_CONNECTIONS);
	bpf_program__set_autoattach(skeleton->progs.on_command, false);
	err = session_bpf__load(skeleton) ?: session_bpf__attach(skeleton);
	if (!err && event >= 0)
		session_probe->name_link =
			bpf_program__attach_perf_event(skeleton->progs.on_command, event);
	if (!session_probe->name_link)
		auto_close(&event);
	if (err)
		session_bpf__destroy(skeleton);
	else
		session_probe->skeleton = skeleton;
	return err;
}

static int map_of(const struct session_probe *session_probe)
{
	return bpf_map__fd(session_probe->skeleton->maps.session_facts);
}

void session_probe_ask(struct session_probe *session_probe, const struct connection_key *key)
{
	int err = session_probe->tried ? 0 : start(session_probe);

	session_probe->tried = true;
	if (err)
		log_line("warning: cannot tell apart the sessions that share a portal: %s",
			 strerror(-err));
	if (session_probe->skeleton)
		bpf_map_update_elem(map_of(session_probe), key, &(struct session_facts){},
				    BPF_NOEXIST);
}

void session_probe_read(const struct session_probe *session_probe, const struct connection_key *key,
			struct session_facts *session_facts)
{
	if (session_probe->skeleton)
		bpf_map_lookup_elem(map_of(session_probe), key, session_facts);
	session_facts->name[sizeof(session_facts->name) - 1] = '\0';
}

void session_probe_forget(const struct session_probe *session_probe,
			  const struct connection_key *key)
{
	if (session_probe->skeleton)
		bpf_map_delete_elem(map_of(session_probe), key);
}

void session_probe_free(struct session_probe *session_probe)
{
	bpf_link__destroy(session_probe->name_link);
	session_bpf__destroy(session_probe->skeleton);
	*session_probe = (struct session_probe){};
}
