/* What a person would call a cgroup. */
#pragma once

#include "workload/guest_names.h"

/*
 * For a path from the root of the hierarchy: the container, pod, machine or unit that it is in, or
 * else its last part. It reads no file, so the loop may call it. The caller frees the name.

 * The guests' names may be NULL.
 */
char *cgroup_display_name(const char *path, const struct guest_names *names);
