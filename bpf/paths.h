/*
 * Native NVMe multipath. A bio is submitted to the namespace's disk, the head, which passes it to a
 * hidden disk for one of the paths. Only that has requests, and they count as the head's.
 *
 * Paths come and go unannounced, and their link to the head is private to the driver. So it is
 * learned from a bio that was timed on the head and ends on the path.
 */
#pragma once

#include "common.h"
#include "vmlinux.h"

/* Disks are numbered in sequence, so those of one host seldom share a place. */
#define PATH_PLACES 1024

/* A path's sequence number above its head's device number, in one word that is written whole. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, PATH_PLACES);
	__type(key, __u32);
	__type(value, __u64);
} heads SEC(".maps");

static __always_inline bool is_path(const struct gendisk *disk)
{
	return disk->flags & GENHD_FL_HIDDEN;
}

static __always_inline __u64 *head_place(const struct gendisk *path)
{
	__u32 index = path->diskseq % PATH_PLACES;

	return bpf_map_lookup_elem(&heads, &index);
}

static __always_inline void learn_head(const struct gendisk *path, __u32 head)
{
	__u64 *place = head_place(path);

	if (place)
		*place = path->diskseq << 32 | head;
}

/* The device that I/O on this disk is counted for. NO_DISK for a path whose head is not known. */
static __always_inline __u32 counted_disk(const struct gendisk *disk)
{
	const __u64 *place;
	__u64 link;

	if (!is_path(disk))
		return disk_number(disk);
	place = head_place(disk);
	link = place ? *place : 0;
	return link >> 32 == (__u32)disk->diskseq ? (__u32)link : NO_DISK;
}
