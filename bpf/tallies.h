/*
 * Keeps CPUs that serve one class from all adding to the same counters.
 *
 * An entry of `stats` that gets many I/Os is hot. Each CPU then counts for it in a tally of its
 * own, with plain additions, until the daemon next reads the entry. A CPU has few tallies, so
 * memory does not grow with the classes. Whoever finds no tally free adds to the entry itself.
 */
#pragma once

#include "common.h"
#include "vmlinux.h"

/* So many I/Os within this time make an entry hot: 25,000 a second, or about 1% of a CPU. */
#define LAP_IOS 256
#define HOT_LAP_NS 10000000

/* The kernel's greatest NR_CPUS. */
#define MAX_CPUS 8192

/* The lock is for the daemon, and for a program that interrupts another. Nobody waits for it. */
#define TALLY_FREE 0
#define TALLY_LOCKED 1

struct tally {
	__u64 tag; /* of its entry, or one of the above */
	struct stats_value counts;
} __attribute__((aligned(64)));

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct stats_key);
	__type(value, struct stats_value);
} stats SEC(".maps");

/* TALLIES_PER_CPU for each. Nothing maps it; the flag puts the tallies on cache lines. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, struct tally);
} tallies SEC(".maps");

/* A key in one word, so that one exchange both finds a tally and locks it. */
static __always_inline __u64 tag_of(const struct stats_key *key)
{
	return (__u64)packed(key->device) << 32 | key->class_id << 2 | key->kind;
}

/* Two entries that want the same tally on one CPU have different ones on most others. */
static __always_inline struct tally *tally_at(__u64 tag, __u32 cpu)
{
	__u32 index = cpu * TALLIES_PER_CPU + spread(tag * (2 * cpu + 1), TALLY_BITS);

	return bpf_map_lookup_elem(&tallies, &index);
}

static __always_inline bool retag(struct tally *tally, __u64 from, __u64 to)
{
	return tally && tally->tag == from &&
	       __sync_val_compare_and_swap(&tally->tag, from, to) == from;
}

/* This CPU's tally for the entry, locked; NULL if it has none. */
static __always_inline struct tally *take_tally(__u64 tag)
{
	struct tally *tally = tally_at(tag, bpf_get_smp_processor_id());

	return retag(tally, tag, TALLY_LOCKED) ? tally : NULL;
}

static __always_inline void unlock(struct tally *tally, __u64 tag)
{
	store_release(&tally->tag, tag);
}

static __always_inline void open_tally(__u64 tag, struct stats_value *totals)
{
	__u32 cpu = bpf_get_smp_processor_id();

	if (totals->is_hot && retag(tally_at(tag, cpu), TALLY_FREE, tag))
		__sync_fetch_and_or(&totals->tallying_cpus, 1ULL << cpu % 64);
}

/* After an I/O has been counted in the entry itself. */
static __always_inline void end_lap(struct stats_value *totals, __u64 now_ns, bool may_be_hot)
{
	if (totals->ios - totals->lap_ios < LAP_IOS)
		return;
	totals->is_hot = may_be_hot && now_ns - totals->lap_ns < HOT_LAP_NS;
	totals->lap_ios = totals->ios;
	totals->lap_ns = now_ns;
}

struct gathering {
	__u64 tag;
	struct stats_value *totals;
	struct stats_value *counts;
	__u64 cpus;
};

static long move_row(__u32 index, struct gathering *gathering)
{
	__u64 row = index;
	__u32 *counts, *totals;

	barrier_var(row);
	if (row >= HISTOGRAM_ROWS || !(gathering->counts->changed_rows >> row & 1))
		return 0;
	counts = gathering->counts->latency_histogram + row * HISTOGRAM_STEPS;
	totals = gathering->totals->latency_histogram + row * HISTOGRAM_STEPS;

	/* Or the compiler adds each step to the row by an "or", which Linux 6.1 cannot bound. */
	barrier_var(counts);
	barrier_var(totals);
#pragma unroll
	for (__u64 step = 0; step < HISTOGRAM_STEPS; step++) {
		__sync_fetch_and_add(&totals[step], counts[step]);
		counts[step] = 0;
	}
	return 0;
}

static __always_inline void move(__u64 *total, __u64 *count)
{
	__sync_fetch_and_add(total, *count);
	*count = 0;
}

/* Empties one CPU's tally into its entry, and closes it. Returns 1 past the last CPU. */
static long gather_cpu(__u32 cpu, struct gathering *gathering)
{
	struct stats_value *totals = gathering->totals, *counts;
	struct tally *tally = tally_at(gathering->tag, cpu);
	__u64 seen;

	if (!tally)
		return 1;
	if (!(gathering->cpus >> cpu % 64 & 1))
		return 0;

	/* If it is in use just now, the next reading gets it. */
	if (!retag(tally, gathering->tag, TALLY_LOCKED)) {
		seen = *(volatile __u64 *)&tally->tag;
		if (seen == TALLY_LOCKED || seen == gathering->tag)
			__sync_fetch_and_or(&totals->tallying_cpus, 1ULL << cpu % 64);
		return 0;
	}
	counts = &tally->counts;
	bpf_loop(HISTOGRAM_ROWS, move_row,
		 &(struct gathering){ .totals = totals, .counts = counts }, 0);
	__sync_fetch_and_or(&totals->changed_rows, counts->changed_rows);
	counts->changed_rows = 0;
	move(&totals->wait_ns, &counts->wait_ns);
	move(&totals->latency_ns, &counts->latency_ns);
	move(&totals->bytes, &counts->bytes);
	move(&totals->ios, &counts->ios);
	move(&totals->requests, &counts->requests);
	move(&totals->request_bytes, &counts->request_bytes);
	move(&totals->root_latency_ns, &counts->root_latency_ns);
	move(&totals->device_ns, &counts->device_ns);
	move((__u64 *)&totals->in_flight_ios, (__u64 *)&counts->in_flight_ios);
	unlock(tally, TALLY_FREE);
	return 0;
}

/* Brings an entry up to date. It has to prove itself hot anew, in the next lap. */
static __always_inline void gather(const struct stats_key *key, struct stats_value *totals)
{
	struct gathering gathering = { .tag = tag_of(key), .totals = totals };

	totals->is_hot = false;
	if (!totals->tallying_cpus)
		return;
	gathering.cpus = __sync_lock_test_and_set(&totals->tallying_cpus, 0);
	bpf_loop(MAX_CPUS, gather_cpu, &gathering, 0);
}
