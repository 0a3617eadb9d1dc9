#include "device/threads.h"

#include <fnmatch.h>
#include <string.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"

static const struct {
	const char *pattern;
	const char *work;
} threads[] = {
	{ "dm-thin", "a thin pool" },
	{ "dm-cache", "a dm cache" },
	{ "dm_bufio_cache", "a dm device's metadata" },
	{ "ksnaphd", "a snapshot's metadata" },
	{ "kmirrord", "a dm mirror" },
	{ "dmcrypt_write*", "dm-crypt's writes" },
	{ "kcryptd*", "dm-crypt" },
	{ "mdX_re*", "an LVM RAID's sync" },
	{ "mdX_*", "an LVM RAID" },
	{ "jbd2/*", "ext4's journal" },
	{ "ext4lazyinit", "ext4's initialisation of inode tables" },
	{ "xfs-cil*", "XFS's log" },
	{ "xfsaild*", "XFS's metadata" },
	{ "btrfs-scrub*", "a btrfs scrub" },
	{ "btrfs-discard", "btrfs's discards" },
	{ "btrfs*", "btrfs's metadata" },
	{ "kswapd*", "swapping" },
	{ "flush-*", "writeback" },
	{ "writeback", "writeback" },
	{ "nfsd", "the NFS server" },
	{ "iscsi_*", "the iSCSI target" },
	{ "target_*", "the SCSI target" },
	{ "nvmet*", "the NVMe target" },
};

/* All of these copy through kcopyd. A module's count of users says which may have. */
static const struct {
	const char *module;
	const char *owner;
} copiers[] = {
	{ "dm_snapshot", "a snapshot's" }, { "dm_thin_pool", "a thin pool's" },
	{ "dm_mirror", "a mirror's" },	   { "dm_cache", "a cache's" },
	{ "dm_writecache", "a cache's" },  { "dm_clone", "a clone's" },
};

static char *describe_copies(void)
{
	char owners[128] = "";

	for (size_t i = 0; i < ARRAY_SIZE(copiers); i++) {
		AUTO_FREE char *folder = must_format("/sys/module/%s", copiers[i].module);

		if (file_number(folder, "refcnt") && !strstr(owners, copiers[i].owner))
			text_append(owners, sizeof(owners), "%s%s", *owners ? " or " : "",
				    copiers[i].owner);
	}
	return must_format("%s copies", *owners ? owners : "a dm device's");
}

static char *attribute_of(const char *array, const char *name)
{
	AUTO_FREE char *folder = must_format("/sys/block/%s/md", array);

	return file_attribute(folder, name);
}

/* RAID 5 and 6 send all their I/O from their own thread, so it is named after a sync that runs. */
char *array_describe(const char *array)
{
	AUTO_FREE char *action = attribute_of(array, "sync_action");

	if (!action || text_has_word("idle frozen", action))
		return must_format("the array %s", array);
	return must_format("%s's %s", array, strcmp(action, "recover") == 0 ? "rebuild" : action);
}

char *thread_describe(const char *thread)
{
	char array[ARRAY_NAME_BYTES];
	AUTO_FREE char *printable = NULL;

	if (thread_find_array(thread, array))
		return array_describe(array);
	if (strcmp(thread, "kcopyd") == 0)
		return describe_copies();
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
		if (fnmatch(threads[i].pattern, thread, 0) == 0)
			return must_strdup(threads[i].work);
	}
	printable = text_printable(thread);
	return must_format("the thread %s", printable);
}

bool thread_find_array(const char *thread, char array[ARRAY_NAME_BYTES])
{
	const char *end = strrchr(thread, '_');
	AUTO_FREE char *level = NULL;

	if (!end || strncmp(thread, "md", strlen("md")) != 0 || strchr(thread, '/'))
		return false;
	text_set(array, ARRAY_NAME_BYTES, "%.*s", (int)(end - thread), thread);
	level = attribute_of(array, "level");
	return level;
}

bool thread_is_sync(const char *thread)
{
	return fnmatch("md*_res*", thread, 0) == 0;
}

bool array_has_routine_sync(const char *array)
{
	AUTO_FREE char *action = attribute_of(array, "sync_action");
	AUTO_FREE char *degraded = attribute_of(array, "degraded");

	return action && text_has_word("check repair resync", action) && degraded &&
	       strcmp(degraded, "0") == 0;
}

double array_sync_kib_per_second(const char *array)
{
	AUTO_FREE char *speed = attribute_of(array, "sync_speed");

	return speed ? strtod(speed, NULL) : 0;
}
