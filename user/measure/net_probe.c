#include "measure/net_probe.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "network.skel.h"

/* Entries are allocated on use, so these bound only the tables of buckets. */
#define MAX_CONNECTIONS 16384
#define MAX_ROUTES 65536
#define MAX_INITIATORS 16384

#define ADOPTION_NS (NSEC_PER_SEC / 2)

static uint32_t id_of(const struct bpf_program *program)
{
	struct bpf_prog_info info = {};
	__u32 size = sizeof(info);

	bpf_obj_get_info_by_fd(bpf_program__fd(program), &info, &size);
	return info.id;
}

int net_probe_load(struct net_probe *net_probe, const struct probe *probe)
{
	struct network_bpf *skeleton = network_bpf__open();
	int err = skeleton ? 0 : -errno;

	if (skeleton) {
		bpf_map__set_max_entries(skeleton->maps.connections, MAX_CONNECTIONS);
		bpf_map__set_max_entries(skeleton->maps.peers, MAX_INITIATORS);
		bpf_map__set_max_entries(skeleton->maps.routes, MAX_ROUTES);
		bpf_map__set_max_entries(skeleton->maps.initiators, MAX_INITIATORS);
		bpf_map__set_max_entries(skeleton->maps.clocks, MAX_INITIATORS);
		bpf_map__set_max_entries(skeleton->maps.initiator_stats, MAX_INITIATORS * IO_KINDS);
		bpf_map__set_max_entries(skeleton->maps.initiator_commits, MAX_INITIATORS);
		err = bpf_map__reuse_fd(skeleton->maps.limits, probe->limits_fd);
		err = err ? err : bpf_map__reuse_fd(skeleton->maps.alarms, probe->alarms_fd);
		err = err ? err : bpf_map__reuse_fd(skeleton->maps.wakeups, probe->wakeups_fd);
		err = err ? err : network_bpf__load(skeleton);
	}
	if (err || !skeleton) {
		network_bpf__destroy(skeleton);
		return fail(err, "cannot load the BPF programs for network storage: %s; %s",
			    strerror(-err), "IOPACE_DEBUG=1 shows the details");
	}
	*net_probe = (struct net_probe){
		.skeleton = skeleton,
		.ingress_id = id_of(skeleton->progs.on_ingress),
		.egress_id = id_of(skeleton->progs.on_egress),
		.mark_id = id_of(skeleton->progs.as_mark),
		.initiators_fd = bpf_map__fd(skeleton->maps.initiators),
		.stats_fd = bpf_map__fd(skeleton->maps.initiator_stats),
		.commits_fd = bpf_map__fd(skeleton->maps.initiator_commits),
	};
	return 0;
}

static void free_routings(struct net_probe *net_probe)
{
	for (size_t i = 0; i < net_probe->routing_count; i++)
		free(net_probe->routings[i].routes);
	free(net_probe->routings);
}

void net_probe_free(struct net_probe *net_probe)
{
	free_routings(net_probe);
	network_bpf__destroy(net_probe->skeleton);
	*net_probe = (struct net_probe){};
}

int net_probe_pin(const struct net_probe *net_probe, const char *folder)
{
	return map_pin(net_probe->initiators_fd, folder, "initiators")
		       ?: map_pin(net_probe->stats_fd, folder, "initiator_stats");
}

static int by_key(const void *left, const void *right)
{
	return memcmp(left, right, sizeof(struct connection_key));
}

static bool same_routing(const struct routing *a, const struct routing *b)
{
	return a->setup.ifindex == b->setup.ifindex && a->setup.handling == b->setup.handling &&
	       a->setup.protocol == b->setup.protocol && a->route_count == b->route_count &&
	       memcmp(a->routes, b->routes, a->route_count * sizeof(*a->routes)) == 0;
}

static void remove_routes(const struct net_probe *net_probe, const struct routing *routing)
{
	int fd = bpf_map__fd(net_probe->skeleton->maps.routes);

	for (size_t i = 0; i < routing->route_count; i++)
		bpf_map_delete_elem(
			fd, &(struct route_key){ routing->setup.id, routing->routes[i].unit });
}

static void list_charged(struct routing *routing)
{
	struct connection_setup *setup = &routing->setup;
	size_t count = 0;

	/* NFS has no units. */
	for (size_t i = 0; i < (setup->protocol == PROTOCOL_NFS ? 1 : routing->route_count); i++) {
		uint32_t id = routing->routes[i].initiator_id;
		bool is_new = id && count < MAX_CHARGED_INITIATORS;

		setup->is_mixed |= id != routing->routes->initiator_id;
		for (size_t j = 0; j < count; j++)
			is_new &= setup->initiator_ids[j] != id;
		if (is_new)
			setup->initiator_ids[count++] = id;
	}
}

static void add_peer(const struct net_probe *net_probe, const struct routing *routing)
{
	struct connection_setup setup = routing->setup;
	struct connection_key key = routing->key;

	key.remote_port = 0;
	setup.id = 0;
	if (!setup.is_client)
		bpf_map_update_elem(bpf_map__fd(net_probe->skeleton->maps.peers), &key, &setup,
				    BPF_ANY);
}

/* It is never forgotten: a stale port costs other traffic only a look-up. */
static void add_port(const struct net_probe *net_probe, const struct routing *routing)
{
	__u16 port = routing->setup.is_client ? routing->key.remote_port : routing->key.local_port;

	net_probe->skeleton->bss->server_ports[port / 64] |= UINT64_C(1) << port % 64;
}

static int add_routing(struct net_probe *net_probe, struct routing *routing)
{
	AUTO_FREE struct connection *connection = must_calloc(2, sizeof(*connection));
	int connections = bpf_map__fd(net_probe->skeleton->maps.connections);
	int routes = bpf_map__fd(net_probe->skeleton->maps.routes), err = 0;

	routing->setup.id = ++net_probe->last_id;
	list_charged(routing);
	add_port(net_probe, routing);
	add_peer(net_probe, routing);
	for (size_t i = 1; !err && i < routing->route_count; i++) {
		struct route_key key = { routing->setup.id, routing->routes[i].unit };

		if (routing->routes[i].initiator_id != routing->routes->initiator_id)
			err = bpf_map_update_elem(routes, &key, &routing->routes[i].initiator_id,
						  BPF_ANY);
	}

	/* Packets that an earlier entry holds must not be overtaken. */
	bpf_map_lookup_elem(connections, &routing->key, &connection[1]);
	connection->departure_ns = connection[1].departure_ns;
	connection->setup = routing->setup;
	connection->queue = first_queue_kind(routing->setup.protocol);
	connection->latest =
		(struct pending){ .initiator_id = routing->routes->initiator_id, .kind = IO_KINDS };
	return err ? err : bpf_map_update_elem(connections, &routing->key, connection, BPF_ANY);
}

/* One that BPF has adopted may have come after the sockets were listed. */
static bool keeps_connection(const void *key, const void *context)
{
	const struct net_probe *net_probe = context;
	struct connection connection;

	if (net_probe->routing_count && bsearch(key, net_probe->routings, net_probe->routing_count,
						sizeof(*net_probe->routings), by_key))
		return true;
	return bpf_map_lookup_elem(bpf_map__fd(net_probe->skeleton->maps.connections), key,
				   &connection) == 0 &&
	       connection.adopted_ns && clock_ns() - connection.adopted_ns < ADOPTION_NS;
}

static bool renews_peer(const void *key, const void *context)
{
	const struct net_probe *net_probe = context;
	int fd = bpf_map__fd(net_probe->skeleton->maps.peers);
	struct initiator_value initiator;
	struct connection_setup setup;

	if (bpf_map_lookup_elem(fd, key, &setup) ||
	    bpf_map_lookup_elem(net_probe->initiators_fd, setup.initiator_ids, &initiator))
		return false;
	if (setup.adoptions) {
		setup.adoptions = 0;
		bpf_map_update_elem(fd, key, &setup, BPF_EXIST);
	}
	return true;
}

static bool keeps_none(const void *key, const void *context)
{
	(void)key, (void)context;
	return false;
}

void net_probe_forget_backlogs(const struct net_probe *net_probe)
{
	map_sweep(bpf_map__fd(net_probe->skeleton->maps.clocks), keeps_none, NULL);
}

int net_probe_set_routings(struct net_probe *net_probe, struct routing *routings, size_t count)
{
	int err = 0;

	if (count)
		qsort(routings, count, sizeof(*routings), by_key);
	for (size_t i = 0; i < net_probe->routing_count; i++) {
		const struct routing *old = &net_probe->routings[i];
		struct routing *routing =
			count ? bsearch(old, routings, count, sizeof(*routings), by_key) : NULL;

		if (routing && old->setup.ifindex && same_routing(routing, old))
			routing->setup.id = old->setup.id;
		else
			remove_routes(net_probe, old);
	}
	free_routings(net_probe);
	net_probe->routings = routings;
	net_probe->routing_count = count;
	map_sweep(bpf_map__fd(net_probe->skeleton->maps.connections), keeps_connection, net_probe);
	map_sweep(bpf_map__fd(net_probe->skeleton->maps.peers), renews_peer, net_probe);
	for (size_t i = 0; i < count; i++) {
		if (routings[i].setup.id || add_routing(net_probe, &routings[i]) == 0)
			continue;
		err = fail_errno("cannot follow all of %zu connections", count);
		routings[i].setup.ifindex = 0;
	}
	return err;
}

static bool leads_to(const struct routing *routing, uint32_t initiator_id)
{
	for (size_t i = 0; i < routing->route_count; i++) {
		if (routing->routes[i].initiator_id == initiator_id)
			return true;
	}
	return false;
}

static bool read_connection(const struct net_probe *net_probe, const struct routing *routing,
			    struct connection *connection)
{
	return bpf_map_lookup_elem(bpf_map__fd(net_probe->skeleton->maps.connections),
				   &routing->key, connection) == 0;
}

static bool is_among(const struct pending *request, enum requests which)
{
	if (which == REQUESTS_COMMITS)
		return request->is_commit;
	return request->kind == IO_READ || (request->kind == IO_WRITE && which == REQUESTS_ALL);
}

uint64_t net_probe_oldest_ns(const struct net_probe *net_probe, uint32_t initiator_id,
			     enum requests which, uint64_t now_ns)
{
	struct connection connection;
	uint64_t oldest_ns = 0;

	for (size_t i = 0; i < net_probe->routing_count; i++) {
		if (!leads_to(&net_probe->routings[i], initiator_id) ||
		    !read_connection(net_probe, &net_probe->routings[i], &connection) ||
		    connection.queue == QUEUE_ADMIN)
			continue;
		for (size_t slot = 0; slot < PENDING_SLOTS; slot++) {
			const struct pending *request = &connection.pending[slot];
			uint64_t age_ns = now_ns - request->started_ns;

			if (request->started_ns > connection.in_step_since_ns &&
			    request->initiator_id == initiator_id && is_among(request, which) &&
			    age_ns < OLDEST_PENDING_NS && age_ns > oldest_ns)
				oldest_ns = age_ns;
		}
	}
	return oldest_ns;
}

uint64_t net_probe_last_departure_ns(const struct net_probe *net_probe)
{
	struct connection connection;
	uint64_t last_ns = 0;

	for (size_t i = 0; i < net_probe->routing_count; i++) {
		if (read_connection(net_probe, &net_probe->routings[i], &connection) &&
		    connection.departure_ns > last_ns)
			last_ns = connection.departure_ns;
	}
	return last_ns;
}
