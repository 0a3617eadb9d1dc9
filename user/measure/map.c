#include "measure/map.h"

#include <bpf/bpf.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

#define MAX_KEY_BYTES 64

/* A deleted key would send the iteration back to the start, so the next one is fetched first. */
void map_sweep(int fd, bool (*keeps)(const void *key, const void *context), const void *context)
{
	uint64_t key[MAX_KEY_BYTES / sizeof(uint64_t)], next[ARRAY_SIZE(key)] = {};

	for (bool more = bpf_map_get_next_key(fd, NULL, next) == 0; more;) {
		memcpy(key, next, sizeof(key));
		more = bpf_map_get_next_key(fd, key, next) == 0;
		if (!keeps(key, context))
			bpf_map_delete_elem(fd, key);
	}
}

int map_pin(int fd, const char *folder, const char *name)
{
	AUTO_FREE char *path = must_format("%s/%s", folder, name);

	return bpf_obj_pin(fd, path) ? fail_errno("cannot pin the maps in %s", folder) : 0;
}
