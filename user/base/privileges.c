#include "base/privileges.h"

#include <errno.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"

/* Killing a small process frees nothing, and would end the protection just when it is needed. */
#define OOM_SCORE "-900"

int require_root(const char *purpose)
{
	return geteuid() ? fail(-EPERM, "%s needs root privileges; run it with sudo", purpose) : 0;
}

static bool is_needed(cap_value_t capability, bool keeps_admin)
{
	switch (capability) {
	case CAP_BPF:
	case CAP_PERFMON:
	case CAP_NET_ADMIN:
	case CAP_IPC_LOCK:
	case CAP_DAC_OVERRIDE: /* a delegated cgroup's files are its user's */
		return true;
	case CAP_SYS_ADMIN: /* for tracefs, for perf events on Debian, and for md's settings */
		return keeps_admin;
	default:
		return false;
	}
}

int drop_privileges(bool keeps_admin)
{
	cap_t set = cap_get_proc();
	int err;

	if (!set)
		return fail_errno("cannot read the capabilities");
	if (!file_number("/proc/self", "oom_score_adj"))
		file_write("/proc/self/oom_score_adj", OOM_SCORE);
	cap_clear_flag(set, CAP_INHERITABLE);
	for (cap_value_t capability = 0; capability < (cap_value_t)cap_max_bits(); capability++) {
		if (is_needed(capability, keeps_admin))
			continue;

		/*
		 * This fails without CAP_SETPCAP; no_new_privs keeps a child from them all the
		 * same.
		 */
		cap_drop_bound(capability);
		cap_set_flag(set, CAP_PERMITTED, 1, &capability, CAP_CLEAR);
		cap_set_flag(set, CAP_EFFECTIVE, 1, &capability, CAP_CLEAR);
	}
	err = cap_set_proc(set) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		      ? fail_errno("cannot drop capabilities")
		      : 0;
	cap_free(set);
	return err;
}

bool has_admin_privilege(void)
{
	cap_flag_value_t value = CAP_CLEAR;
	cap_t set = cap_get_proc();

	if (set)
		cap_get_flag(set, CAP_SYS_ADMIN, CAP_EFFECTIVE, &value);
	cap_free(set);
	return value == CAP_SET;
}

void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}
