/* The maps for commits that exist before their hooks are loaded. */
#pragma once

#include "common.h"

/* As `stats`. Commits have no bytes, waits or requests. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct stats_key);
	__type(value, struct stats_value);
} commit_stats SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct volume_name);
	__type(value, struct volume_disks);
} volumes SEC(".maps");
