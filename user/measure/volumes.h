/* Tells BPF which resources a commit on a file system or a block device belongs to. */
#pragma once

#include "discover/storage.h"
#include "measure/probe.h"

/* For a device that has just been entered in `devices`: BPF then need not ask about it. */
void volumes_expect(const struct probe *probe, const struct device *device);

/* Answers for each volume that BPF has asked about. */
void volumes_answer(const struct probe *probe);

/* After a change to `devices`: BPF asks again at each volume's next commit. */
void volumes_doubt(const struct probe *probe);
