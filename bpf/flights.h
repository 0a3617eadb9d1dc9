/*
 * The I/Os that are being timed, by the address of their bio.
 *
 * An insertion into a hash map and a deletion would cost more than all the rest of an I/O's
 * accounting. So an address picks a set of places, whose addresses fill one cache line.
 */
#pragma once

#include "common.h"

#define PLACES_PER_SET 8

/* A neighbour must not take the room that a goal's I/O needs. */
#define NEIGHBOUR_PLACES_PER_SET 6

/* With places for sixteen of the deepest SCSI queues, all full. */
#define FLIGHT_SET_BITS 11
#define FLIGHT_SETS (1 << FLIGHT_SET_BITS)

struct flight {
	struct stats_key key;
	__u64 tag;	    /* the same, for the tallies */
	__u64 submitted_ns; /* written last, and 0 while the place is free */
	__u64 released_ns;  /* when io.max let it go; 0 until then */
	__u64 goal_ns;
	__u64 cgroup_serial; /* which the bio has until the kernel ends it */
	__u32 bytes;
	__u16 resource_id;
	__u8 numbering; /* of the classes, when it was submitted */
	bool is_root;
} __attribute__((aligned(64)));

struct flight_set {
	__u64 addresses[PLACES_PER_SET]; /* 0 for a free place */
	struct flight ios[PLACES_PER_SET];
};

/* Nothing maps it; the flag puts the sets on cache lines. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, FLIGHT_SETS);
	__type(key, __u32);
	__type(value, struct flight_set);
} in_flight SEC(".maps");

/* Negated: that makes the verifier take a pointer for a number. */
static __always_inline __u64 address_of(const void *bio)
{
	__u64 address = (__u64)bio;

	asm("%0 = -%0" : "+r"(address));
	return address;
}

static __always_inline struct flight_set *set_of(__u64 address)
{
	__u32 index = spread(address, FLIGHT_SET_BITS);

	return bpf_map_lookup_elem(&in_flight, &index);
}

/* PLACES_PER_SET if it has none. */
static __always_inline __u64 place_of(const struct flight_set *set, __u64 address)
{
#pragma unroll
	for (__u64 place = 0; place < PLACES_PER_SET; place++) {
		if (set->addresses[place] == address)
			return place;
	}
	return PLACES_PER_SET;
}

/* NULL if there is no room. */
static __always_inline struct flight *take_place(struct flight_set *set, __u64 address,
						 bool has_goal)
{
#pragma unroll
	for (__u64 place = 0; place < PLACES_PER_SET; place++) {
		if (place == NEIGHBOUR_PLACES_PER_SET && !has_goal)
			break;
		if (!set->addresses[place] &&
		    !__sync_val_compare_and_swap(&set->addresses[place], 0, address))
			return &set->ios[place];
	}
	return NULL;
}

static __always_inline void leave_place(struct flight_set *set, __u64 place)
{
	set->ios[place].submitted_ns = 0;
	store_release(&set->addresses[place], 0);
}
