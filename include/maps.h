/*
 * The keys and values of the BPF maps.
 *
 * `stats` and `limits` are pinned, and scripts read their fields by name: add fields, never rename
 * or remove one.
 */
#pragma once

#include <linux/types.h>

#include "histogram.h"

/* What matches no class. Configured classes count from 1, in the order of the file. */
#define CLASS_OTHER 0

/* Includes the terminating zero. */
#define MAP_NAME_BYTES 64

enum io_kind {
	IO_READ,
	IO_WRITE,     /* a write or flush that its sender waits for */
	IO_WRITEBACK, /* a write from the page cache that nobody waits for */
	IO_KINDS,
};

struct device_number {
	__u32 major;
	__u32 minor;
};

struct stats_key {
	struct device_number device;
	__u32 class_id;
	enum io_kind kind;
};

/*
 * Running totals. An I/O is what the sender submitted; the block layer splits and merges I/Os into
 * the requests that the device sees.
 */
struct stats_value {
	__u64 ios;
	__u64 bytes;
	__u64 in_flight_ios;
	__u64 untimed_ios; /* counted above, but `in_flight` had no room to time them */
	__u64 latency_ns;  /* from submission to completion */
	__u64 wait_ns;	   /* the part of latency_ns spent in this host's queues */
	__u64 requests;
	__u64 device_ns; /* from a request's dispatch to its completion */
	__u32 latency_histogram[HISTOGRAM_BUCKETS];
};

struct limits_key {
	__u32 resource_id;
	__u32 class_id;
};

/* Zero means no limit. */
struct limits_value {
	char resource[MAP_NAME_BYTES];
	char class[MAP_NAME_BYTES];
	__u64 max_iops;
	__u64 max_bytes_per_second;
	__u64 share_iops; /* what `depth` and `pace` weigh this class by */
	__u64 disk_pace_iops;
	__u32 disk_depth_requests;
	__u32 disk_request_bytes;
	__u32 served_first;
	__u32 enforced; /* 0 under `observe` */
	__u64 delay_ns; /* added to each of its initiators' requests */

	/* What the program at tc egress enforces beside the delay, until the lease runs out. */
	__u64 packet_iops;
	__u64 packet_bytes_per_second;
	__u64 lease_ends_ns; /* on CLOCK_MONOTONIC */
};

enum wake_reason {
	WAKE_NEVER,
	WAKE_ON_IO,
	WAKE_ON_BROKEN_GOAL,
};

/* The resource of `top`, which cannot enable the io controller, and so goes by the sending task. */
#define RESOURCE_BY_SENDER 0xffff

/* The value of `devices`, by device number. */
struct watched_device {
	__u32 resource_id;
	__u32 is_front; /* a dm or md device above the disks */
};

/* A member is a cgroup that stands, with everything below it, for a class on a resource. */
struct member_key {
	__u64 cgroup_id;
	__u64 resource_id;
};

enum direction {
	DIRECTION_READ,
	DIRECTION_WRITE,
	DIRECTIONS,
};

struct traffic {
	__u64 ios;
	__u64 bytes;
};

struct member_value {
	__u64 class_id;
	__u64 goal_ns; /* the class's tightest goal, or 0 */
	struct traffic disks[DIRECTIONS];
	struct traffic front[DIRECTIONS];
};

/* The value of `in_flight`, by the address of a bio. */
struct flight {
	struct stats_key key;
	__u64 submitted_ns;
	__u64 released_ns; /* when io.max let it go; 0 until then */
	__u64 goal_ns;
	__u32 bytes;
	__u16 resource_id;
	__u8 on_front;
	__u8 numbering; /* of the classes, when it was submitted */
};

_Static_assert(sizeof(struct stats_key) == 16, "a key has no padding");
_Static_assert(sizeof(struct limits_key) == 8, "a key has no padding");
_Static_assert(sizeof(struct member_key) == 16, "a key has no padding");
_Static_assert(sizeof(struct stats_value) == 1856, "BPF and user space agree");
_Static_assert(sizeof(struct limits_value) == 208, "BPF and user space agree");
_Static_assert(sizeof(struct member_value) == 80, "BPF and user space agree");
_Static_assert(sizeof(struct flight) == 48, "BPF and user space agree");
