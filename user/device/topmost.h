/* Picks, from the devices that a workload uses, those that should be its resources. */
#pragma once

#include "config/config.h"

/*
 * Takes device numbers, as in "8:0", and gives names in /sys/class/block. A volume stands for the
 * disks under it, since its latency is the one that is felt. Volumes that share a disk give way to
 * that. Memory, such as zram, is left out.
 */
struct strings devices_topmost(const struct strings *numbers);
