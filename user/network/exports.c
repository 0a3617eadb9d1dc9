#include "network/exports.h"

#include <string.h>

#include "base/log.h"
#include "base/memory.h"

void exports_find(struct exports *exports)
{
	*exports = (struct exports){};
	find_lio(exports);
	find_tgt(exports);
	find_nvmet(exports);
	find_nfsd(exports);
}

void exports_free(struct exports *exports)
{
	for (size_t i = 0; i < exports->count; i++) {
		struct export *export = &exports->items[i];

		for (size_t j = 0; j < export->volume_count; j++) {
			free(export->volumes[j].path);
			storage_free(&export->volumes[j].storage);
		}
		free(export->volumes);
		free(export->portals);
	}
	free(exports->items);
	*exports = (struct exports){};
}

bool exports_serve(const struct exports *exports, const struct storage *storage)
{
	for (size_t i = 0; i < exports->count; i++) {
		const struct export *export = &exports->items[i];

		for (size_t j = 0; j < export->volume_count && !export->is_client; j++) {
			if (storage_shared_disk(&export->volumes[j].storage, storage))
				return true;
		}
	}
	return false;
}

static bool overlaps(const struct strings *devices, const struct storage *storage)
{
	bool found = false;

	for (size_t i = 0; !found && i < devices->count; i++) {
		struct storage taken;

		found = storage_find(devices->items[i], &taken) == 0 &&
			storage_shared_disk(&taken, storage);
		storage_free(&taken);
	}
	return found;
}

/* A name for all the disks of a volume. The caller frees it. */
static char *name_whole(const struct volume *volume)
{
	const struct storage *storage = &volume->storage;
	char *group = storage_volume_group(storage);

	if (group)
		return group;
	if (storage->disk_count == 1)
		return must_format("/dev/%s", storage->devices->name);
	return storage_has_one_front(storage) ? must_format("/dev/%s", storage->front->name)
					      : must_strdup(volume->path);
}

static void add_backing(struct strings *devices, struct strings *seen, const struct volume *volume)
{
	char *device = name_whole(volume);
	struct storage whole = {};

	if (strings_contain(seen, device)) {
		free(device);
		return;
	}
	*APPEND(seen->items, seen->count) = device;
	if (storage_find(device, &whole))
		log_line("warning: %s", failure());
	else if (!overlaps(devices, &whole))
		*APPEND(devices->items, devices->count) = must_strdup(device);
	else if (whole.disk_count > 1)
		log_line(
			"warning: %s shares a disk with another resource; only its volumes there are covered",
			device);
	storage_free(&whole);
}

void exports_list_backing(const struct exports *exports, struct strings *devices)
{
	struct strings seen = {};

	for (size_t i = 0; i < devices->count; i++)
		*APPEND(seen.items, seen.count) = must_strdup(devices->items[i]);
	for (size_t i = 0; i < exports->count; i++) {
		for (size_t j = 0; j < exports->items[i].volume_count; j++) {
			const struct storage *storage = &exports->items[i].volumes[j].storage;

			if (storage->count)
				add_backing(devices, &seen, &exports->items[i].volumes[j]);
			else if (exports->items[i].is_offer ||
				 exports->items[i].protocol != PROTOCOL_ISCSI)
				log_line("warning: %s is exported, but is on no block device",
					 exports->items[i].volumes[j].path);
		}
	}
	strings_free(&seen);
}

const char *protocol_name(enum protocol protocol)
{
	static const char *const names[] = { "iscsi", "nvme", "nfs" };

	return names[protocol];
}

struct export *export_add(struct exports *exports, enum protocol protocol)
{
	struct export *export = APPEND(exports->items, exports->count);

	export->protocol = protocol;
	return export;
}

void export_add_portal(struct export *export, const struct endpoint *portal)
{
	*APPEND(export->portals, export->portal_count) = *portal;
}

void export_add_volume(struct export *export, uint32_t unit, const char *path)
{
	struct volume *volume = APPEND(export->volumes, export->volume_count);

	*volume = (struct volume){ .unit = unit, .path = must_strdup(path) };
	storage_behind(path, &volume->storage);
}
