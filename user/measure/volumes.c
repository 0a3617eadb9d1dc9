#include "measure/volumes.h"

#include <bpf/bpf.h>
#include <string.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"
#include "measure/map.h"

void volumes_expect(const struct volume_maps *maps, const struct device *device)
{
	struct volume_disks disks = { clock_ns(), .count = 1, .devices = { device->number } };
	struct volume_name name = {};

	text_set(name.text, sizeof(name.text), "%s", device->name);
	bpf_map_update_elem(maps->volumes_fd, &name, &disks, BPF_ANY);
}

/* One watched device for each resource. The front comes last in a storage, and is preferred. */
static void pick_devices(const struct volume_maps *maps, const struct storage *storage,
			 struct volume_disks *disks)
{
	uint32_t resource_ids[RESOURCES_PER_VOLUME];

	for (size_t i = storage->count; i-- && disks->count < RESOURCES_PER_VOLUME;) {
		struct watched_device watched;
		size_t known = 0;

		if (bpf_map_lookup_elem(maps->devices_fd, &storage->devices[i].number, &watched))
			continue;
		while (known < disks->count && resource_ids[known] != watched.resource_id)
			known++;
		if (known < disks->count)
			continue;
		resource_ids[disks->count] = watched.resource_id;
		disks->devices[disks->count++] = storage->devices[i].number;
	}
}

static bool answer(const void *key, const void *context)
{
	const struct volume_name *name = key;
	const struct volume_maps *maps = context;
	AUTO_FREE char *path = NULL;
	struct volume_disks disks;
	struct storage storage;

	if (bpf_map_lookup_elem(maps->volumes_fd, key, &disks) || !disks.is_asked)
		return true;
	path = must_format("/dev/%.*s", (int)sizeof(name->text), name->text);
	storage_behind(path, &storage);

	/* Without a node in /dev, the last answer is the best that there is. */
	if (storage.count) {
		disks = (struct volume_disks){};
		pick_devices(maps, &storage, &disks);
	}
	storage_free(&storage);
	disks.answered_ns = clock_ns();
	disks.is_asked = false;
	bpf_map_update_elem(maps->volumes_fd, key, &disks, BPF_EXIST);
	return true;
}

void volumes_answer(const struct volume_maps *maps)
{
	map_sweep(maps->volumes_fd, answer, maps);
}

static bool expire(const void *key, const void *context)
{
	const struct volume_maps *maps = context;
	struct volume_disks disks;

	if (bpf_map_lookup_elem(maps->volumes_fd, key, &disks) == 0) {
		disks.answered_ns = 0;
		bpf_map_update_elem(maps->volumes_fd, key, &disks, BPF_EXIST);
	}
	return true;
}

void volumes_expire(const struct volume_maps *maps)
{
	map_sweep(maps->volumes_fd, expire, maps);
}
