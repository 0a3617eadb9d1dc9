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
	device->sequence = file_number(real, "diskseq");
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
	AUTO_GLOB glob_t slaves = folder_glob(device->folder, "slaves/*");
	bool is_lowest = true;

	for (size_t i = 0; i < slaves.gl_pathc && !device->has_requests; i++) {
		struct device below;
		int err = describe(slaves.gl_pathv[i], &below);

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

/* LVM names a volume GROUP-VOLUME, and doubles the hyphens within each part. Gives GROUP/VOLUME. */
static char *lvm_name(const char *folder)
{
	char *name = has_uuid(folder, "LVM-") ? file_attribute(folder, "dm/name") : NULL,
	     *end = name;

	for (const char *at = name; at && *at; at++) {
		bool is_doubled = at[0] == '-' && at[1] == '-';

		*end++ = (char)(*at == '-' && !is_doubled ? '/' : *at);
		at += is_doubled;
	}
	if (end)
		*end = '\0';
	return name;
}

static char *group_of(const char *folder)
{
	char *name = lvm_name(folder);

	if (name)
		name[strcspn(name, "/")] = '\0';
	return name;
}

static int add_volume_group(struct storage *storage, const char *group)
{
	AUTO_CLOSEDIR DIR *all = opendir("/sys/block");

	for (const struct dirent *entry; (entry = folder_next(all));) {
		AUTO_FREE char *folder = must_format("/sys/block/%s", entry->d_name);
		AUTO_FREE char *its_group = group_of(folder);
		struct device volume;
		int err;

		if (!its_group || strcmp(its_group, group) != 0)
			continue;
		err = describe(folder, &volume);
		err = err ? err : add_disks(storage, &volume);
		if (err)
			return err;
	}
	return 0;
}

/* The kernel leaves the port out where it is the usual one. */
static struct endpoint nfs_server_of(const struct mntent *mount)
{
	const char *address = hasmntopt(mount, "addr"), *port = hasmntopt(mount, "port");
	struct endpoint server = {};
	AUTO_FREE char *text = NULL;

	if (strncmp(mount->mnt_type, "nfs", 3) != 0 || !address ||
	    !strstr(mount->mnt_opts, ",proto=tcp"))
		return server;
	address += strlen("addr=");
	text = must_format("%.*s", (int)strcspn(address, ","), address);
	if (address_parse(text, &server.address))
		server.port = (port ? (uint16_t)strtoul(port + strlen("port="), NULL, 10) : 0)
				      ?: NFS_PORT;
	return server;
}

static bool is_within(const char *path, const char *folder)
{
	size_t length = strlen(folder);

	return strncmp(path, folder, length) == 0 && (length == 1 || strchr("/", path[length]));
}

/* btrfs gives its files a made-up device number, so go by what was mounted. */
static int add_mount_source(struct storage *storage, const char *path)
{
	AUTO_FREE char *real = realpath(path, NULL);
	AUTO_FCLOSE FILE *mounts = fopen("/proc/self/mounts", "re");
	char type[64] = "unknown";
	size_t longest = 0;
	dev_t number = 0;

	for (const struct mntent *mount; real && mounts && (mount = getmntent(mounts));) {
		struct stat source;

		if (!is_within(real, mount->mnt_dir) || strlen(mount->mnt_dir) < longest)
			continue;
		longest = strlen(mount->mnt_dir);
		storage->nfs_server = nfs_server_of(mount);
		number = stat(mount->mnt_fsname, &source) == 0 && S_ISBLK(source.st_mode)
				 ? source.st_rdev
				 : 0;
		text_set(type, sizeof(type), "%s", mount->mnt_type);
	}
	if (storage->nfs_server.port)
		return 0;
	if (!number)
		return fail(-ENOTBLK, "%s is a mount of type %s, which is not on a block device",
			    path, type);
	return add_device(storage, number);
}

static int add_path(struct storage *storage, const char *path, bool any_file)
{
	struct statx info;

	if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_TYPE, &info))
		return fail_errno("cannot use the device %s", path);
	if (S_ISBLK(info.stx_mode))
		return add_device(storage, makedev(info.stx_rdev_major, info.stx_rdev_minor));
	if (!any_file &&
	    (!S_ISDIR(info.stx_mode) || !(info.stx_attributes & STATX_ATTR_MOUNT_ROOT)))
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
	AUTO_FREE char *node = must_format("/dev/%s", bare);
	struct stat info;
	int err = 0;

	/* LVM lets no group have a device's name, and the search goes through every device. */
	*storage = (struct storage){};
	if (!strchr(bare, '/') && (stat(node, &info) || !S_ISBLK(info.st_mode)))
		err = add_volume_group(storage, bare);
	if (!err && !storage->count) {
		if (strchr(name, '/') || access(name, F_OK) == 0)
			err = add_path(storage, name, false);
		else if (access(in_dev, F_OK) == 0)
			err = add_path(storage, in_dev, false);
		else
			err = fail(-ENOENT, "there is no device or active volume group \"%s\"",
				   name);
	}
	if (err)
		storage_free(storage);
	return err;
}

static char *mark_of(const char *folder)
{
	static const char *const attributes[] = { "dm/uuid", "md/uuid", "wwid", "device/wwid",
						  "serial" };

	for (size_t i = 0; i < ARRAY_SIZE(attributes); i++) {
		char *mark = file_attribute(folder, attributes[i]);

		if (mark && *mark)
			return mark;
		free(mark);
	}
	return NULL;
}

static bool has_mark(const char *folder, const char *mark)
{
	AUTO_FREE char *its = mark_of(folder);

	return its && strcmp(its, mark) == 0;
}

char *storage_mark(const char *name, const struct storage *storage)
{
	AUTO_FREE char *path = must_format("%s%s", strchr(name, '/') ? "" : "/dev/", name);
	struct stat info;

	if (!storage->count || lstat(path, &info) || !S_ISBLK(info.st_mode))
		return NULL;
	return mark_of(storage_top(storage)->folder);
}

/* The paths of a multipath device share a mark, so the name comes first. */
int storage_find_again(const char *name, const char *mark, struct storage *storage)
{
	AUTO_CLOSEDIR DIR *all = opendir("/sys/block");
	int err = storage_find(name, storage);

	if (!mark || (!err && storage->count && has_mark(storage_top(storage)->folder, mark)))
		return err;
	storage_free(storage);
	for (const struct dirent *entry; (entry = folder_next(all));) {
		AUTO_FREE char *folder = must_format("/sys/block/%s", entry->d_name);
		struct device found;

		if (!has_mark(folder, mark) || describe(folder, &found))
			continue;
		err = add_device(storage, makedev(found.number.major, found.number.minor));
		if (err)
			storage_free(storage);
		return err;
	}
	return fail(-ENODEV, "the disk that was %s is gone", name);
}

void storage_behind(const char *path, struct storage *storage)
{
	*storage = (struct storage){};
	if (add_path(storage, path, true) || !storage->count)
		storage_free(storage);
}

void storage_free(struct storage *storage)
{
	free(storage->devices);
	*storage = (struct storage){};
}

size_t storage_list_devices(struct device **devices)
{
	AUTO_GLOB glob_t folders = folder_glob("/sys/block", "*");
	size_t count = 0;

	*devices = NULL;
	for (size_t i = 0; i < folders.gl_pathc; i++) {
		struct device device;

		if (file_number(folders.gl_pathv[i], "size") &&
		    !describe(folders.gl_pathv[i], &device))
			*APPEND(*devices, count) = device;
	}
	return count;
}

void storage_describe(const struct storage *storage, char *text, size_t size)
{
	text[0] = '\0';
	if (storage->nfs_server.port)
		text_append(text, size, "NFS from %s",
			    address_show(&storage->nfs_server.address).text);
	if (storage->front)
		text_append(text, size, "%s on ", storage->front->name);
	for (size_t i = 0; i < storage->disk_count; i++)
		text_append(text, size, "%s%s", i ? ", " : "", storage->devices[i].name);
}

const char *storage_shared_disk(const struct storage *a, const struct storage *b)
{
	for (size_t i = 0; i < a->disk_count; i++) {
		for (size_t j = 0; j < b->disk_count; j++) {
			if (strcmp(a->devices[i].name, b->devices[j].name) == 0)
				return a->devices[i].name;
		}
	}
	return NULL;
}

bool storage_is_same(const struct storage *a, const struct storage *b)
{
	bool same = a->count == b->count && a->nfs_server.port == b->nfs_server.port &&
		    IN6_ARE_ADDR_EQUAL(&a->nfs_server.address, &b->nfs_server.address);

	for (size_t i = 0; same && i < a->count; i++)
		same = strcmp(a->devices[i].number_text, b->devices[i].number_text) == 0 &&
		       a->devices[i].sequence == b->devices[i].sequence &&
		       a->devices[i].multipath == b->devices[i].multipath;
	return same;
}

bool storage_overlaps(const struct storage *a, const struct storage *b)
{
	return storage_shared_disk(a, b) ||
	       (a->nfs_server.port && endpoint_covers(&a->nfs_server, &b->nfs_server));
}

char *storage_volume_group(const struct storage *storage)
{
	return storage->front ? group_of(storage->front->folder) : NULL;
}

char *storage_label(const struct storage *storage, const char *path)
{
	char *name = storage->front && strncmp(path, "/dev/", 5) == 0
			     ? lvm_name(storage->front->folder)
			     : NULL;

	return name ?: text_printable(path);
}
