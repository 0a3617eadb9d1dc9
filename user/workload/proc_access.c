/* The files that this reads take no lock on a process's memory, so a stuck one holds nothing up. */
#include "workload/proc_access.h"

#include <mntent.h>
#include <string.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/memory.h"

/* Hundreds of resources may ask at once, and a host may have thousands of mounts. */
#define FRESH_NS (250 * NSEC_PER_MSEC)

/* Any user can give a process of their own a table that would keep the loop reading for long. */
#define MAX_MOUNTS_BYTES (1 << 20)

/* The kernel lists hidepid only while it hides something. */
bool mounts_show_processes(const char *path)
{
	AUTO_FCLOSE FILE *mounts = fopen(path, "re");
	bool has_proc = false;
	struct mntent mount;
	char line[1024];

	while (mounts && getmntent_r(mounts, &mount, line, sizeof(line))) {
		bool is_proc =
			strcmp(mount.mnt_type, "proc") == 0 && strcmp(mount.mnt_dir, "/proc") == 0;

		if ((is_proc && hasmntopt(&mount, "hidepid")) || ftell(mounts) > MAX_MOUNTS_BYTES)
			return false;
		has_proc |= is_proc;
	}
	return has_proc;
}

bool proc_is_public(void)
{
	static uint64_t read_ns;
	static bool is_public;

	if (!read_ns || clock_ns() - read_ns > FRESH_NS) {
		is_public = mounts_show_processes("/proc/self/mounts");
		read_ns = clock_ns();
	}
	return is_public;
}

/* NSpid has a number for each PID namespace from ours down to the process's. */
static bool shares_pid_namespace(const char *folder)
{
	AUTO_FREE char *status = file_attribute(folder, "status");
	const char *pids = status ? strstr(status, "\nNSpid:\t") : NULL;

	if (!pids)
		return false;
	pids += strlen("\nNSpid:\t");
	return pids[strcspn(pids, "\t\n")] == '\n';
}

bool proc_is_public_to(pid_t pid)
{
	AUTO_FREE char *folder = must_format("/proc/%d", pid);
	AUTO_FREE char *mounts = must_format("%s/mounts", folder);

	return proc_is_public() && shares_pid_namespace(folder) && mounts_show_processes(mounts);
}
