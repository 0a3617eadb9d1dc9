/* From the name that a user gives a device to the disks under it. */
#pragma once

#include <limits.h>

#include "base/base.h"
#include "maps.h"

struct device {
	char name[NAME_MAX + 1];
	char number_text[24]; /* "8:0" */
	char folder[sizeof("/sys/dev/block/") + 24];
	struct device_number number;
	bool has_requests; /* blk-mq: dm and md pass bios on, and have none */
	bool multipath;	   /* a dm-multipath device, or one of its paths */
};

struct storage {
	struct device *devices; /* the disks, and then the front if there is one */
	size_t count;
	size_t disk_count;
	const struct device *front; /* the dm or md device that was named, or NULL */
};

/* Takes a disk, a partition, a dm or md device, a link to one, a mount point or a volume group. */
int storage_find(const char *name, struct storage *storage);
void storage_free(struct storage *storage);

/* "sda", or "dm-0 on sda, sdb". */
void storage_describe(const struct storage *storage, char *text, size_t size);
