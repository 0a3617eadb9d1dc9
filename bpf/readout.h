/*
 * Programs that the daemon runs itself, to read the maps.
 *
 * A look-up from user space is a system call for each entry, and copies a whole histogram. Here one
 * call serves many entries, and copies only the rows that have changed.
 */
#pragma once

#include <stddef.h>

#include "classify.h"
#include "commit_maps.h"
#include "flights.h"
#include "tallies.h"

struct readout readout;

static long copy_stats(__u32 index, void *context)
{
	__u64 at = index % READOUT_ENTRIES, rows;
	const struct stats_key *key = &readout.stats_keys[at];
	struct stats_value *totals, *copy = &readout.stats[at];

	totals = bpf_map_lookup_elem(key->kind == IO_COMMIT ? (void *)&commit_stats : &stats, key);
	readout.has_stats[at] = totals != NULL;
	if (!totals)
		return 0;
	gather(key, totals);

	/* The sums come first, so that the histogram has every I/O that they have. */
	__builtin_memcpy(copy, totals, offsetof(struct stats_value, is_hot));
	if (copy->in_flight_ios < 0)
		copy->in_flight_ios = 0;
	rows = __sync_lock_test_and_set(&totals->changed_rows, 0);
	copy->changed_rows = rows;
#pragma unroll
	for (__u64 row = 0; row < HISTOGRAM_ROWS; row++) {
		if (rows >> row & 1)
			__builtin_memcpy(
				(__u64 *)copy->latency_histogram + row * HISTOGRAM_STEPS / 2,
				(__u64 *)totals->latency_histogram + row * HISTOGRAM_STEPS / 2,
				HISTOGRAM_STEPS * sizeof(__u32));
	}
	return 0;
}

static long copy_member(__u32 index, void *context)
{
	__u64 at = index % READOUT_ENTRIES;
	const struct member_value *member = bpf_map_lookup_elem(&members, &readout.member_keys[at]);

	readout.has_member[at] = member != NULL;
	if (member)
		readout.members[at] = *member;
	return 0;
}

SEC("raw_tp")
int copy_entries(void *context)
{
	bpf_loop(readout.member_count, copy_member, NULL, 0);
	bpf_loop(readout.stats_count, copy_stats, NULL, 0);
	return 0;
}

/* Takes an I/O out of its class's count. False if it has gone, or another CPU has done so. */
static __always_inline bool write_off(struct flight *io, __u64 submitted_ns)
{
	struct stats_key key = io->key; /* Linux 6.1 takes no key from a function's argument */
	struct stats_value *totals = bpf_map_lookup_elem(&stats, &key);

	if (!submitted_ns ||
	    __sync_val_compare_and_swap(&io->submitted_ns, submitted_ns, 0) != submitted_ns)
		return false;
	if (totals)
		__sync_fetch_and_add(&totals->in_flight_ios, -1);
	return true;
}

/*
 * Asks the bio itself: a disk's count of I/O in flight leaves out what waits in io.max, in io.cost
 * or for a tag, and a neighbour keeps it above 0. The kernel takes a bio's cgroup from it as it
 * ends it. Its memory may be anything by now, which these reads survive.
 */
static __always_inline bool has_ended(const struct flight *io, __u64 address)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	const struct bio *bio = (const struct bio *)-address;

	return BPF_CORE_READ(bio, bi_blkg, blkcg, css.serial_nr) != io->cgroup_serial;
}

/* Also frees the place of an I/O whose completion went unseen, which is no stall. */
VERIFIED_ONCE int search_place(struct flight_set *set, __u64 place)
{
	struct flight_search *search = &readout.search;
	__u64 submitted_ns, address;
	struct flight *io;

	if (!set || place >= PLACES_PER_SET)
		return 0;

	/* In this order, so that an I/O that takes the place meanwhile is not written off. */
	io = &set->ios[place];
	submitted_ns = *(volatile __u64 *)&io->submitted_ns;
	address = *(volatile __u64 *)&set->addresses[place];
	if (!address || !submitted_ns || !io->goal_ns || io->resource_id != search->resource_id ||
	    io->key.class_id != search->class_id)
		return 0;
	if (has_ended(io, address)) {
		if (write_off(io, submitted_ns))
			__sync_val_compare_and_swap(&set->addresses[place], address, 0);
	} else if (submitted_ns > search->after_ns && submitted_ns < search->earliest_ns) {
		search->earliest_ns = submitted_ns;
	}
	return 0;
}

static long search_set(__u32 index, void *context)
{
	struct flight_set *set = bpf_map_lookup_elem(&in_flight, &index);

	for (__u64 place = 0; set && place < PLACES_PER_SET; place++) {
		if (set->addresses[place])
			search_place(set, place);
	}
	return 0;
}

SEC("raw_tp")
int search_flights(void *context)
{
	bpf_loop(FLIGHT_SETS, search_set, NULL, 0);
	return 0;
}
