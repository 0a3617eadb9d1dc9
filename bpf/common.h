/* The maps that the block and the network programs share, and how both count an I/O. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_helpers.h>

#include "maps.h"

/*
 * For a global function. The verifier checks it once, and not on every path that leads to it, which
 * makes loading many times quicker. It takes any pointer argument to be possibly NULL.
 */
#define VERIFIED_ONCE __attribute__((noinline))

/* User space sizes the maps that have no max_entries. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct limits_key);
	__type(value, struct limits_value);
} limits SEC(".maps");

/* By resource: what its loop wants to be woken for. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, struct alarm);
} alarms SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
} wakeups SEC(".maps");

/* Some news found the ring buffer full, so the daemon has to look through the maps. */
bool news_was_lost;

/* Too large for the stack. */
static const struct stats_value no_stats;

static __always_inline __u64 later(__u64 a_ns, __u64 b_ns)
{
	return a_ns > b_ns ? a_ns : b_ns;
}

/* x86 never lets a store overtake what came before it. BPF has no such store but the exchange. */
#ifdef RUNS_ON_x86_64
#define store_release(place, value)                                                                \
	do {                                                                                       \
		barrier();                                                                         \
		*(volatile typeof(*(place)) *)(place) = (value);                                   \
	} while (0)
#else
#define store_release(place, value) __sync_lock_test_and_set(place, value)
#endif

/* Knuth's multiplicative hash, to so many bits. */
static __always_inline __u32 spread(__u64 number, __u32 bits)
{
	return (__u32)(number * 0x9e3779b97f4a7c15ULL >> (64 - bits));
}

static __always_inline void tell(struct news *news)
{
	if (bpf_ringbuf_output(&wakeups, news, sizeof(*news), 0))
		news_was_lost = true;
}

static __always_inline void wake(__u32 resource_id, enum wake_reason reason)
{
	struct alarm *alarm = bpf_map_lookup_elem(&alarms, &resource_id);

	/* The alarm is cleared first, because the daemon may set it again as soon as it hears. */
	if (!alarm || alarm->reason != reason)
		return;
	alarm->reason = WAKE_NEVER;
	if (bpf_ringbuf_output(&wakeups, &(struct news){ NEWS_ALARM, resource_id, .stats = {} },
			       sizeof(struct news), 0))
		alarm->reason = reason;
}

static __always_inline void *find_or_add(void *map, const void *key, const void *fresh)
{
	void *value = bpf_map_lookup_elem(map, key);

	if (value)
		return value;
	bpf_map_update_elem(map, key, fresh, BPF_NOEXIST);
	return bpf_map_lookup_elem(map, key);
}

static __always_inline void count_timed(struct stats_value *totals, __u64 latency_ns, __u64 wait_ns,
					__u32 bytes)
{
	__u32 bucket = histogram_bucket(latency_ns);
	__u64 row_bit = 1ULL << bucket / HISTOGRAM_STEPS;

	barrier_var(bucket);
	if (bucket < HISTOGRAM_BUCKETS)
		__sync_fetch_and_add(&totals->latency_histogram[bucket], 1);
	if (!(*(volatile __u64 *)&totals->changed_rows & row_bit))
		__sync_fetch_and_or(&totals->changed_rows, row_bit);
	if (wait_ns)
		__sync_fetch_and_add(&totals->wait_ns, wait_ns);
	__sync_fetch_and_add(&totals->latency_ns, latency_ns);
	__sync_fetch_and_add(&totals->bytes, bytes);
	__sync_fetch_and_add(&totals->ios, 1);
}

static __always_inline void count_untimed(struct stats_value *totals, __u32 bytes)
{
	__sync_fetch_and_add(&totals->untimed_ios, 1);
	__sync_fetch_and_add(&totals->bytes, bytes);
	__sync_fetch_and_add(&totals->ios, 1);
}
