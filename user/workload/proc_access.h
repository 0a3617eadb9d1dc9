/* Whether /proc shows other users' processes, and so whether iopace may name them. */
#pragma once

#include <sys/types.h>

#include "base/base.h"

/* To every user of this host. For the loop's thread alone. */
bool proc_is_public(void);

/* To this process, whose pid may be 0 for one out of sight. In doubt, no. */
bool proc_is_public_to(pid_t pid);

/* Of a file like /proc/self/mounts: whether it has a /proc, and none that hides processes. */
bool mounts_show_processes(const char *path);
