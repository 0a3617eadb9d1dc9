#include "measure/wire.h"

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

int wire_load(struct wire *wire, const struct probe *probe)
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
	*wire = (struct wire){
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

static void free_links(struct wire *wire)
{
	for (size_t i = 0; i < wire->link_count; i++)
		free(wire->links[i].routes);
	free(wire->links);
}

void wire_free(struct wire *wire)
{
	free_links(wire);
	network_bpf__destroy(wire->skeleton);
	*wire = (struct wire){};
}

int wire_pin(const struct wire *wire, const char *folder)
{
	return pin_map(wire->initiators_fd, folder, "initiators")
		       ?: pin_map(wire->stats_fd, folder, "initiator_stats");
}

static int by_key(const void *left, const void *right)
{
	return memcmp(left, right, sizeof(struct connection_key));
}

static bool same_link(const struct link *a, const struct link *b)
{
	return a->setup.ifindex == b->setup.ifindex && a->setup.handling == b->setup.handling &&
	       a->setup.protocol == b->setup.protocol && a->route_count == b->route_count &&
	       memcmp(a->routes, b->routes, a->route_count * sizeof(*a->routes)) == 0;
}

static void remove_routes(const struct wire *wire, const struct link *link)
{
	int fd = bpf_map__fd(wire->skeleton->maps.routes);

	for (size_t i = 0; i < link->route_count; i++)
		bpf_map_delete_elem(fd,
				    &(struct route_key){ link->setup.id, link->routes[i].unit });
}

static void list_payers(struct link *link)
{
	struct connection_setup *setup = &link->setup;
	size_t count = 0;

	/* NFS has no units. */
	for (size_t i = 0; i < (setup->protocol == PROTOCOL_NFS ? 1 : link->route_count); i++) {
		uint32_t id = link->routes[i].initiator_id;
		bool is_new = id && count < MAX_PAYERS;

		setup->is_mixed |= id != link->routes->initiator_id;
		for (size_t j = 0; j < count; j++)
			is_new &= setup->initiator_ids[j] != id;
		if (is_new)
			setup->initiator_ids[count++] = id;
	}
}

static void add_peer(const struct wire *wire, const struct link *link)
{
	struct connection_setup setup = link->setup;
	struct connection_key key = link->key;

	key.remote_port = 0;
	setup.id = 0;
	if (!setup.is_client)
		bpf_map_update_elem(bpf_map__fd(wire->skeleton->maps.peers), &key, &setup, BPF_ANY);
}

/* It is never forgotten: a stale port costs other traffic only a look-up. */
static void add_port(const struct wire *wire, const struct link *link)
{
	__u16 port = link->setup.is_client ? link->key.remote_port : link->key.local_port;

	wire->skeleton->bss->server_ports[port / 64] |= UINT64_C(1) << port % 64;
}

static int add_link(struct wire *wire, struct link *link)
{
	AUTO_FREE struct connection *connection = must_calloc(2, sizeof(*connection));
	int connections = bpf_map__fd(wire->skeleton->maps.connections);
	int routes = bpf_map__fd(wire->skeleton->maps.routes), err = 0;

	link->setup.id = ++wire->last_id;
	list_payers(link);
	add_port(wire, link);
	add_peer(wire, link);
	for (size_t i = 1; !err && i < link->route_count; i++) {
		struct route_key key = { link->setup.id, link->routes[i].unit };

		if (link->routes[i].initiator_id != link->routes->initiator_id)
			err = bpf_map_update_elem(routes, &key, &link->routes[i].initiator_id,
						  BPF_ANY);
	}

	/* Packets that an earlier entry holds must not be overtaken. */
	bpf_map_lookup_elem(connections, &link->key, &connection[1]);
	connection->departure_ns = connection[1].departure_ns;
	connection->setup = link->setup;
	connection->queue = first_queue_kind(link->setup.protocol);
	connection->latest =
		(struct pending){ .initiator_id = link->routes->initiator_id, .kind = IO_KINDS };
	return err ? err : bpf_map_update_elem(connections, &link->key, connection, BPF_ANY);
}

/* One that BPF has adopted may have come after the sockets were listed. */
static bool keeps_connection(const void *key, const void *context)
{
	const struct wire *wire = context;
	struct connection connection;

	if (wire->link_count &&
	    bsearch(key, wire->links, wire->link_count, sizeof(*wire->links), by_key))
		return true;
	return bpf_map_lookup_elem(bpf_map__fd(wire->skeleton->maps.connections), key,
				   &connection) == 0 &&
	       connection.adopted_ns && clock_ns() - connection.adopted_ns < ADOPTION_NS;
}

static bool renews_peer(const void *key, const void *context)
{
	const struct wire *wire = context;
	int fd = bpf_map__fd(wire->skeleton->maps.peers);
	struct initiator_value initiator;
	struct connection_setup setup;

	if (bpf_map_lookup_elem(fd, key, &setup) ||
	    bpf_map_lookup_elem(wire->initiators_fd, setup.initiator_ids, &initiator))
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

void wire_forget_backlogs(const struct wire *wire)
{
	map_sweep(bpf_map__fd(wire->skeleton->maps.clocks), keeps_none, NULL);
}

int wire_set_links(struct wire *wire, struct link *links, size_t count)
{
	int err = 0;

	if (count)
		qsort(links, count, sizeof(*links), by_key);
	for (size_t i = 0; i < wire->link_count; i++) {
		const struct link *old = &wire->links[i];
		struct link *link =
			count ? bsearch(old, links, count, sizeof(*links), by_key) : NULL;

		if (link && old->setup.ifindex && same_link(link, old))
			link->setup.id = old->setup.id;
		else
			remove_routes(wire, old);
	}
	free_links(wire);
	wire->links = links;
	wire->link_count = count;
	map_sweep(bpf_map__fd(wire->skeleton->maps.connections), keeps_connection, wire);
	map_sweep(bpf_map__fd(wire->skeleton->maps.peers), renews_peer, wire);
	for (size_t i = 0; i < count; i++) {
		if (links[i].setup.id || add_link(wire, &links[i]) == 0)
			continue;
		err = fail_errno("cannot follow all of %zu connections", count);
		links[i].setup.ifindex = 0;
	}
	return err;
}

static bool leads_to(const struct link *link, uint32_t initiator_id)
{
	for (size_t i = 0; i < link->route_count; i++) {
		if (link->routes[i].initiator_id == initiator_id)
			return true;
	}
	return false;
}

static bool read_connection(const struct wire *wire, const struct link *link,
			    struct connection *connection)
{
	return bpf_map_lookup_elem(bpf_map__fd(wire->skeleton->maps.connections), &link->key,
				   connection) == 0;
}

static bool is_among(const struct pending *request, enum requests which)
{
	if (which == REQUESTS_COMMITS)
		return request->is_commit;
	return request->kind == IO_READ || (request->kind == IO_WRITE && which == REQUESTS_ALL);
}

uint64_t wire_oldest_ns(const struct wire *wire, uint32_t initiator_id, enum requests which,
			uint64_t now_ns)
{
	struct connection connection;
	uint64_t oldest_ns = 0;

	for (size_t i = 0; i < wire->link_count; i++) {
		if (!leads_to(&wire->links[i], initiator_id) ||
		    !read_connection(wire, &wire->links[i], &connection) ||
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

uint64_t wire_last_departure_ns(const struct wire *wire)
{
	struct connection connection;
	uint64_t last_ns = 0;

	for (size_t i = 0; i < wire->link_count; i++) {
		if (read_connection(wire, &wire->links[i], &connection) &&
		    connection.departure_ns > last_ns)
			last_ns = connection.departure_ns;
	}
	return last_ns;
}
