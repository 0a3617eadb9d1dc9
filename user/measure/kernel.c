#include "measure/kernel.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <sys/utsname.h>

#include "base/log.h"

#define LINUX(major, minor) ((major)*1000UL + (minor))

/* It brought bpf_loop(). */
#define OLDEST_LINUX LINUX(5, 17)

/* Enterprise Linux 9 keeps this number, and takes BPF from later kernels. */
#define OLDEST_WITH_BACKPORTS LINUX(5, 14)

int kernel_check_age(void)
{
	struct utsname system = {};
	unsigned long major, version;
	char *rest;

	uname(&system);
	major = strtoul(system.release, &rest, 10);
	version = LINUX(major, strtoul(rest + (*rest == '.'), NULL, 10));
	if (version >= OLDEST_LINUX ||
	    (version >= OLDEST_WITH_BACKPORTS &&
	     libbpf_probe_bpf_helper(BPF_PROG_TYPE_RAW_TRACEPOINT, BPF_FUNC_loop, NULL) > 0))
		return 0;
	return fail(-ENOTSUP, "Linux %s is too old; iopace needs 5.17 or later", system.release);
}
