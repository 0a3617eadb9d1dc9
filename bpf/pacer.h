/* Turns a class's entry in `limits` into departure times. */
#pragma once

#include "common.h"
#include "network.h"

#define NSEC_PER_SEC 1000000000ULL

/* A delay grows by this part of the time that passes. TCP takes a sudden one for a loss. */
#define DELAY_RAMP 4

/* In `clocks`, it stands for whichever class leads a resource. */
#define LEADERS 0xffffffff

/* When each of a class's limits next has room. All its connections share them. */
struct clocks {
	__u64 ios_ns;
	__u64 bytes_ns;
	__u32 led_ios; /* under LEADERS a running count; for a class, that count at its last turn */
	__u32 is_yielding;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct limits_key);
	__type(value, struct clocks);
} clocks SEC(".maps");

static const struct clocks no_clocks;

/* NULL unless it has limits in force. */
static __always_inline const struct limits_value *limits_of(const struct initiator_value *initiator,
							    __u64 now_ns)
{
	struct limits_key key = { initiator->resource_id, initiator->class_id };
	const struct limits_value *found = bpf_map_lookup_elem(&limits, &key);

	return found && now_ns < found->lease_ends_ns ? found : NULL;
}

static __always_inline struct clocks *clocks_of(__u32 resource_id, __u32 class_id)
{
	struct limits_key key = { resource_id, class_id };

	return find_or_add(&clocks, &key, &no_clocks);
}

/* Takes the next turn on a clock. Idle time earns no credit, so nothing leaves in a burst. */
static __always_inline __u64 take_turn(__u64 *clock_ns, __u64 cost_ns, __u64 now_ns)
{
	__u64 turn_ns = *clock_ns, latest_ns = now_ns + MAX_BACKLOG_NS;

	if (turn_ns >= latest_ns)
		return latest_ns;
	if (turn_ns < now_ns)
		__sync_val_compare_and_swap(clock_ns, turn_ns, now_ns);
	turn_ns =
		__sync_fetch_and_add(clock_ns, cost_ns < MAX_BACKLOG_NS ? cost_ns : MAX_BACKLOG_NS);
	return turn_ns < latest_ns ? turn_ns : latest_ns;
}

/* Counts a leader's I/O. Gives how long another class, with a backlog, stands back for that. */
static __always_inline __u64 yield_ns(__u32 resource_id, const struct limits_value *limit,
				      struct clocks *clock, __u32 ios, __u64 now_ns)
{
	struct clocks *leaders = limit->packet_yield_ns ? clocks_of(resource_id, LEADERS) : NULL;
	__s32 new_ios = 0;

	if (leaders && limit->packet_leads) {
		__sync_fetch_and_add(&leaders->led_ios, ios);
		leaders = NULL;
	}
	if (!clock)
		return 0;
	if (leaders) {
		if (clock->is_yielding && clock->ios_ns > now_ns)
			new_ios = (__s32)(leaders->led_ios - clock->led_ios);
		clock->led_ios = leaders->led_ios;
	}
	clock->is_yielding = leaders != NULL;
	return new_ios > 0 ? (__u64)new_ios * limit->packet_yield_ns : 0;
}

/* Gives a departure time, which may be in the past. */
VERIFIED_ONCE __u64 charge(const struct initiator_value *initiator, __u32 ios, __u32 bytes,
			   __u64 now_ns)
{
	const struct limits_value *limit = initiator ? limits_of(initiator, now_ns) : NULL;
	__u64 iops = limit && ios ? limit->packet_iops : 0;
	__u64 bytes_per_second = limit && bytes ? limit->packet_bytes_per_second : 0;
	struct clocks *clock = iops || bytes_per_second
				       ? clocks_of(initiator->resource_id, initiator->class_id)
				       : NULL;
	__u64 room_ns =
		limit && ios ? yield_ns(initiator->resource_id, limit, clock, ios, now_ns) : 0;
	__u64 departure_ns = 0;

	if (clock && iops)
		departure_ns =
			take_turn(&clock->ios_ns, room_ns + ios * NSEC_PER_SEC / iops, now_ns);
	if (clock && bytes_per_second)
		departure_ns = later(departure_ns,
				     take_turn(&clock->bytes_ns,
					       bytes * NSEC_PER_SEC / bytes_per_second, now_ns));
	return departure_ns;
}

/* The departure time under the class's delay. */
static __always_inline __u64 delayed(struct connection *connection,
				     const struct initiator_value *initiator, __u64 now_ns)
{
	const struct limits_value *limit = limits_of(initiator, now_ns);
	__u64 delay_ns = limit ? limit->delay_ns : 0;
	__u64 ramped_ns = connection->delay_ns + (now_ns - connection->sent_ns) / DELAY_RAMP;

	connection->delay_ns = ramped_ns < delay_ns ? ramped_ns : delay_ns;
	connection->sent_ns = now_ns;
	return now_ns + connection->delay_ns;
}
