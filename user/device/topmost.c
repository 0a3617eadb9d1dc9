#include "device/topmost.h"

#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "device/storage.h"

struct candidate {
	struct storage storage;
	bool is_out;
};

struct candidates {
	struct candidate *items;
	size_t count;
};

static bool has(const struct candidates *all, const char *name)
{
	for (size_t i = 0; i < all->count; i++) {
		if (strcmp(storage_top(&all->items[i].storage)->name, name) == 0)
			return true;
	}
	return false;
}

static bool is_memory(const struct device *disk)
{
	return strncmp(disk->name, "zram", strlen("zram")) == 0 ||
	       strncmp(disk->name, "ram", strlen("ram")) == 0;
}

static void add(struct candidates *all, const char *number)
{
	struct storage storage = {};

	if (storage_find(number, &storage) || !storage.count || is_memory(storage.devices) ||
	    has(all, storage_top(&storage)->name))
		storage_free(&storage);
	else
		APPEND(all->items, all->count)->storage = storage;
}

/* A volume may lie on a partition, whose I/O the kernel counts as its disk's. */
static bool is_held_by(const struct candidate *lower, const struct candidate *upper)
{
	const char *folder = storage_top(&lower->storage)->folder,
		   *name = storage_top(&upper->storage)->name;
	AUTO_FREE char *direct = must_format("holders/%s", name);
	AUTO_FREE char *indirect = must_format("*/holders/%s", name);
	AUTO_GLOB glob_t partitions = folder_glob(folder, indirect);

	return partitions.gl_pathc || file_exists(folder, direct);
}

static bool is_top(const struct candidates *all, const struct candidate *candidate)
{
	for (size_t i = 0; i < all->count; i++) {
		if (!all->items[i].is_out && is_held_by(candidate, &all->items[i]))
			return false;
	}
	return !candidate->is_out;
}

/* Returns whether it has found two that share a disk. */
static bool resolve_overlap(struct candidates *all)
{
	for (size_t i = 0; i < all->count; i++) {
		for (size_t j = 0; j < all->count; j++) {
			struct candidate *one = &all->items[i], *other = &all->items[j];
			struct storage storage = one->storage;

			if (i == j || !storage.front ||
			    !storage_overlaps(&storage, &other->storage) || !is_top(all, one) ||
			    !is_top(all, other))
				continue;
			one->is_out = true;
			other->is_out = other->storage.front;
			for (size_t disk = 0; disk < storage.disk_count; disk++)
				add(all, storage.devices[disk].number_text);
			return true;
		}
	}
	return false;
}

struct strings devices_topmost(const struct strings *numbers)
{
	struct candidates all = {};
	struct strings names = {};

	for (size_t i = 0; i < numbers->count; i++)
		add(&all, numbers->items[i]);
	while (resolve_overlap(&all))
		;
	for (size_t i = 0; i < all.count; i++) {
		if (is_top(&all, &all.items[i]))
			*APPEND(names.items, names.count) =
				must_strdup(storage_top(&all.items[i].storage)->name);
	}
	for (size_t i = 0; i < all.count; i++)
		storage_free(&all.items[i].storage);
	free(all.items);
	return names;
}
