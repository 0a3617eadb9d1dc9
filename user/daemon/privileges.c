#include "daemon/privileges.h"

#include <errno.h>
#include <link.h>
#include <malloc.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"

/* Killing a small process frees nothing, and would end the protection just when it is needed. */
#define OOM_SCORE "-900"

/* Together below the size at which free() gives memory back. */
#define SPARE_BLOCKS 96
#define SPARE_BLOCK_BYTES 1024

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

/* Opening the gates runs code that may never have run before. The program itself has no name. */
static int lock_if_needed(struct dl_phdr_info *object, size_t size, void *context)
{
	const char *name = object->dlpi_name;

	(void)size, (void)context;
	if (*name && !strstr(name, "/libc.so") && !strstr(name, "/libjson-c.so") &&
	    !strstr(name, "/libmnl.so"))
		return 0;
	for (size_t i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

		if (segment->p_type == PT_LOAD)
			/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
			mlock((const void *)(object->dlpi_addr + segment->p_vaddr),
			      segment->p_memsz);
	}
	return 0;
}

/* The first use of a page can wait for seconds behind swap, so the loop gets some in advance. */
static void touch_spare_heap(void)
{
	void *blocks[SPARE_BLOCKS];

	for (size_t i = 0; i < SPARE_BLOCKS; i++) {
		blocks[i] = must_calloc(1, SPARE_BLOCK_BYTES);
		explicit_bzero(blocks[i], SPARE_BLOCK_BYTES);
	}
	for (size_t i = 0; i < SPARE_BLOCKS; i++)
		free(blocks[i]);
}

/* Locking all of every library would take several times the memory. */
void stay_in_memory(void)
{
	/* Loading BPF leaves megabytes free, which could not be given back once they are locked. */
	malloc_trim(0);
	mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
	dl_iterate_phdr(lock_if_needed, NULL);
	touch_spare_heap();
}

void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}
