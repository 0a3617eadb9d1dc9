#include "discover/storage.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

static bool has_uuid(const char *folder, const char *prefix)
{
	AUTO_FREE char *uuid = file_attribute(folder, "dm/uuid");

	return uuid && strncmp(uuid, prefix, strlen(prefix)) == 0;
}

/* Multipath is the only dm target that takes requests. */
static bool is_multipath(const char *folder)
{
	return file_exists(folder, "dm") &&
	       (file_exists(folder, "mq") || has_uuid(folder, "mpath-"));
}

static bool is_path_of_multipath(const char *folder)
{
	AUTO_FREE char *path = must_format("%s/holders", folder);
	AUTO_CLOSEDIR DIR *holders = opendir(path);

	for (const struct dirent *entry; (entry = folder_next(holders));) {
		AUTO_FREE char *holder = must_format("%s/%s", path, entry->d_name);

		if (is_multipath(holder))
			return true;
	}
	return false;
}

/* Describes the device in a sysfs folder, or the whole disk if that is a partition. */
static int describe(const char *folder, struct device *device)
{
	AUTO_FREE char *whole =
		must_format("%s%s", folder, file_exists(folder, "partition") ? "/.." : "");
	AUTO_FREE char *real = realpath(whole, NULL);
	AUTO_FREE char *number = real ? file_attribute(real, "dev") : NULL;

	*device = (struct device){};
	if (!number || !strchr(number, ':'))
		return fail(-ENODEV, "the kernel has no block device at %s", folder);
	device->number.major = (__u32)strtoul(number, NULL, 10);
	device->number.minor = (__u32)strtoul(strchr(number, ':') + 1, NULL, 10);
	device->has_requests = file_exists(real, "mq");
	device->multipath = is_multipath(real) || is_path_of_multipath(real);
	text_set(device->name, sizeof(device->name), "%s", strrchr(real, '/') + 1);
	text_set(device->number_text, sizeof(device->number_text), "%s", number);
	text_set(device->folder, sizeof(device->folder), "/sys/dev/block/%s", number);
	return 0;
}

/* Adds the lowest devices that can be gated: those with requests, or with nothing below. */
static int add_disks(struct storage *storage, const struct device *device)
{
	AUTO_FREE char *path = must_format("%s/slaves", device->folder);
	AUTO_CLOSEDIR DIR *slaves = device->has_requests ? NULL : opendir(path);
	bool is_lowest = true;

	for (const struct dirent *entry; (entry = folder_next(slaves));) {
		AUTO_FREE char *folder = must_format("%s/%s", path, entry->d_name);
		struct device below;
		int err = describe(folder, &below);

		err = err ? err : add_disks(storage, &below);
		if (err)
			return err;
		is_lowest = false;
	}
	for (size_t i = 0; i < storage->count; i++)
		is_lowest &= strcmp(storage->devices[i].name, device->name) != 0;
	if (is_lowest)
		*APPEND(storage->devices, storage->count) = *device;
	storage->disk_count = storage->count;
	return 0;
}

static int add_device(struct storage *storage, dev_t number)
{
	AUTO_FREE char *folder = must_format("/sys/dev/block/%u:%u", major(number), minor(number));
	struct device named;
	int err = describe(folder, &named);

	err = err ? err : add_disks(storage, &named);
	if (!err && strcmp(storage->devices[0].name, named.name) != 0) {
		*APPEND(storage->devices, storage->count) = named;
		storage->front = &storage->devices[storage->disk_count];
	}
	return err;
}

/* LVM names a volume GROUP-VOLUME, and doubles the hyphens within each part. */
static bool is_in_group(const char *folder, const char *group)
{
	AUTO_FREE char *name = has_uuid(folder, "LVM-") ? file_attribute(folder, "dm/name") : NULL;
	const char *at = name;

	for (; at && *group; group++) {
		if (*at++ != *group || (*group == '-' && *at++ != '-'))
			return false;
	}
	return at && at[0] == '-' && at[1] != '-';
}

static int add_volume_group(struct storage *storage, const char *group)
{
	AUTO_CLOSEDIR DIR *all = opendir("/sys/block");

	for (const struct dirent *entry; (entry = folder_next(all));) {
		AUTO_FREE char *folder = must_format("/sys/block/%s", entry->d_name);
		struct device volume;
		int err;

		if (!is_in_group(folder, group))
			continue;
		err = describe(folder, &volume);
		err = err ? err : add_disks(storage, &volume);
		if (err)
			return err;
	}
	return 0;
}

/* btrfs gives its files a made-up device number, so go by what was mounted. */
static int add_mount_source(struct storage *storage, const char *path)
{
	AUTO_FREE char *real = realpath(path, NULL);
	AUTO_FCLOSE FILE *mounts = fopen("/proc/self/mounts", "re");
	char type[64] = "unknown";
	dev_t number = 0;

	for (const struct mntent *mount; real && mounts && (mount = getmntent(mounts));) {
		struct stat source;

		if (strcmp(mount->mnt_dir, real) != 0)
			continue;
		number = stat(mount->mnt_fsname, &source) == 0 && S_ISBLK(source.st_mode)
				 ? source.st_rdev
				 : 0;
		text_set(type, sizeof(type), "%s", mount->mnt_type);
	}
	if (!number)
		return fail(-ENOTBLK, "%s is a mount of type %s, which is not on a block device",
			    path, type);
	return add_device(storage, number);
}

static int add_path(struct storage *storage, const char *path)
{
	struct statx info;

	if (statx(AT_FDCWD, path, 0, STATX_TYPE, &info))
		return fail_errno("cannot use the device %s", path);
	if (S_ISBLK(info.stx_mode))
		return add_device(storage, makedev(info.stx_rdev_major, info.stx_rdev_minor));
	if (!S_ISDIR(info.stx_mode) || !(info.stx_attributes & STATX_ATTR_MOUNT_ROOT))
		return fail(-ENOTBLK, "%s is neither a block device nor a mount point; %s", path,
			    "lsblk lists both");
	if (!info.stx_dev_major)
		return add_mount_source(storage, path);
	return add_device(storage, makedev(info.stx_dev_major, info.stx_dev_minor));
}

int storage_find(const char *name, struct storage *storage)
{
	const char *bare = strncmp(name, "/dev/", 5) == 0 ? name + 5 : name;
	AUTO_FREE char *in_dev = must_format("/dev/%s", name);
	int err;

	*storage = (struct storage){};
	err = add_volume_group(storage, bare);
	if (!err && !storage->count) {
		if (strchr(name, '/') || access(name, F_OK) == 0)
			err = add_path(storage, name);
		else if (access(in_dev, F_OK) == 0)
			err = add_path(storage, in_dev);
		else
			err = fail(-ENOENT, "there is no device or active volume group \"%s\"",
				   name);
	}
	if (err)
		storage_free(storage);
	return err;
}

void storage_free(struct storage *storage)
{
	free(storage->devices);
	*storage = (struct storage){};
}

void storage_describe(const struct storage *storage, char *text, size_t size)
{
	text[0] = '\0';
	if (storage->front)
		text_append(text, size, "%s on ", storage->front->name);
	for (size_t i = 0; i < storage->disk_count; i++)
		text_append(text, size, "%s%s", i ? ", " : "", storage->devices[i].name);
}
