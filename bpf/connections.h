/* The storage connections that are followed, and the initiators that they stand for. */
#pragma once

#include "common.h"
#include "network.h"

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct connection_key);
	__type(value, struct connection);
} connections SEC(".maps");

/* What a peer's next connection starts with, by a key without the remote port. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct connection_key);
	__type(value, struct connection_setup);
} peers SEC(".maps");

/* To an initiator's id. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct route_key);
	__type(value, __u32);
} routes SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u32);
	__type(value, struct initiator_value);
} initiators SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct initiator_stats_key);
	__type(value, struct stats_value);
} initiator_stats SEC(".maps");

/* The same for their commits. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct initiator_stats_key);
	__type(value, struct stats_value);
} initiator_commits SEC(".maps");

static __always_inline __u32 route(const struct connection *connection, __u32 unit)
{
	struct route_key key = { connection->setup.id, unit };
	const __u32 *id = connection->setup.is_mixed ? bpf_map_lookup_elem(&routes, &key) : NULL;

	return id ? *id : connection->setup.initiator_ids[0];
}
