/* Tells BPF which resources a commit on a file system or a block device belongs to. */
#pragma once

#include "device/storage.h"

struct volume_maps {
	int volumes_fd;
	int devices_fd;
};

/* For a device that has just been entered in `devices`: BPF then need not ask about it. */
void volumes_expect(const struct volume_maps *maps, const struct device *device);

/* Answers for each volume that BPF has asked about. */
void volumes_answer(const struct volume_maps *maps);

/* After a change to `devices`: BPF asks again at each volume's next commit. */
void volumes_expire(const struct volume_maps *maps);
