/*
 * The packet programs, on a server, against a tenant that lies. The kernel runs them on segments
 * that the test makes, and gives each response's departure time back.
 */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/tcp.h>
#include <string.h>

#include "base/clock.h"
#include "base/memory.h"
#include "measure/net_probe.h"
#include "network.skel.h"
#include "support.h"

#define LOOPBACK 1
#define PORTAL 3260
#define HEADER_BYTES 48
#define DATA_BYTES 2048
#define REQUESTS 40

/* Either limit spaces the requests by this. Together they stay within the longest backlog. */
#define TURN_NS (40 * NSEC_PER_MSEC)

enum {
	TENANT = 1,
	INNOCENT
};

/* The tenant's limit is on the resource of the first. */
enum {
	LIMITED_LUN,
	FREE_LUN
};

struct packet {
	struct ethhdr ethernet;
	struct iphdr ip;
	struct tcphdr tcp;
	uint8_t payload[HEADER_BYTES + DATA_BYTES];
} __attribute__((packed));

struct peer {
	struct connection_key key;
	uint32_t seq;	   /* of what it sends next */
	uint32_t host_seq; /* of what this host does */
};

static struct probe probe;
static struct net_probe net_probe;
static struct peer tenant, innocent;

static struct peer peer_at(uint32_t address, uint16_t port)
{
	return (struct peer){ .key = { .local = { [2] = htonl(0xffff), htonl(INADDR_LOOPBACK) },
				       .remote = { [2] = htonl(0xffff), htonl(address) },
				       .local_port = htons(PORTAL),
				       .remote_port = htons(port) },
			      .seq = 0xfffff000,
			      .host_seq = 7000 };
}

/* Gives how long the segment is held. */
static uint64_t pass(const struct peer *peer, bool outgoing, const uint8_t *payload, uint32_t bytes)
{
	const struct connection_key *key = &peer->key;
	uint32_t size = (uint32_t)offsetof(struct packet, payload) + bytes;
	struct packet packet = {
		.ethernet.h_proto = htons(ETH_P_IP),
		.ip = { .version = 4,
			.ihl = 5,
			.protocol = IPPROTO_TCP,
			.tot_len = htons((uint16_t)(size - ETH_HLEN)) },
		.tcp = { .doff = 5, .ack = 1, .window = 0xffff },
	};
	struct __sk_buff context = {};
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = &packet, .data_size_in = size,
		    .ctx_in = &context, .ctx_size_in = sizeof(context), .ctx_out = &context,
		    .ctx_size_out = sizeof(context));
	uint64_t now_ns;

	packet.ip.saddr = outgoing ? key->local[3] : key->remote[3];
	packet.ip.daddr = outgoing ? key->remote[3] : key->local[3];
	packet.tcp.source = outgoing ? key->local_port : key->remote_port;
	packet.tcp.dest = outgoing ? key->remote_port : key->local_port;
	packet.tcp.seq = htonl(outgoing ? peer->host_seq : peer->seq);
	packet.tcp.ack_seq = htonl(outgoing ? peer->seq : peer->host_seq);
	memcpy(packet.payload, payload, bytes);
	assert_int_equal(bpf_prog_test_run_opts(
				 bpf_program__fd(outgoing ? net_probe.skeleton->progs.on_egress
							  : net_probe.skeleton->progs.on_ingress),
				 &run),
			 0);
	now_ns = clock_ns();
	return context.tstamp > now_ns ? context.tstamp - now_ns : 0;
}

/* The host's TCP does not take this one: its checksum is wrong, say. */
static void forge(const struct peer *peer, uint8_t lun, uint8_t tag)
{
	uint8_t command[HEADER_BYTES] = { 0x01,
					  0xc0, [9] = lun, [16] = tag, [22] = DATA_BYTES >> 8 };

	pass(peer, false, command, sizeof(command));
}

static void ask(struct peer *peer, uint8_t lun, uint8_t tag)
{
	forge(peer, lun, tag);
	peer->seq += HEADER_BYTES;
}

static uint64_t respond(struct peer *peer, uint8_t tag)
{
	uint8_t data[HEADER_BYTES + DATA_BYTES] = { 0x25, 0x81, [6] = DATA_BYTES >> 8, [16] = tag };
	uint64_t held_ns = pass(peer, true, data, sizeof(data));

	peer->host_seq += sizeof(data);
	return held_ns;
}

static struct routing routing_to(const struct peer *peer, uint32_t initiator_id, size_t luns)
{
	struct routing routing = { peer->key,
				   { .ifindex = LOOPBACK, .handling = HANDLING_STAMP },
				   must_calloc(luns, sizeof(struct route)),
				   luns };

	for (uint32_t lun = 0; lun < luns; lun++)
		routing.routes[lun] = (struct route){ lun, lun == LIMITED_LUN ? initiator_id : 0 };
	return routing;
}

/* Both have the same limit, each in a class of its own that no earlier case has used. */
static void begin(enum rate_unit unit, size_t luns)
{
	struct limits_value limits = { .lease_ends_ns = UINT64_MAX };
	struct routing *routings = must_calloc(2, sizeof(*routings));
	static uint16_t cases;

	cases++;
	if (unit == RATE_IOPS)
		limits.packet_iops = NSEC_PER_SEC / TURN_NS;
	else
		limits.packet_bytes_per_second = DATA_BYTES * NSEC_PER_SEC / TURN_NS;
	for (uint32_t id = TENANT; id <= INNOCENT; id++) {
		struct initiator_value initiator = { .class_id = 2U * cases + id };

		assert_int_equal(probe_publish(&probe, 0, initiator.class_id, &limits), 0);
		assert_int_equal(
			bpf_map_update_elem(net_probe.initiators_fd, &id, &initiator, BPF_ANY), 0);
	}
	tenant = peer_at(INADDR_LOOPBACK, cases);
	innocent = peer_at(INADDR_LOOPBACK + 1, cases);
	routings[0] = routing_to(&tenant, TENANT, luns);
	routings[1] = routing_to(&innocent, INNOCENT, luns);
	assert_int_equal(net_probe_set_routings(&net_probe, routings, 2), 0);
	for (struct peer *peer = &tenant; peer; peer = peer == &tenant ? &innocent : NULL) {
		pass(peer, true, (uint8_t[1]){}, 0);
		ask(peer, FREE_LUN, 0);
		respond(peer, 0);
	}
}

/* Each trick reads from the limited LUN, and gives how long that response is held. */
static void assert_no_escape(uint64_t (*trick)(uint8_t tag))
{
	for (size_t variant = 0; variant < 4; variant++) {
		uint64_t held_ns = 0;

		begin(variant % 2 ? RATE_BYTES : RATE_IOPS, 1 + variant / 2);
		for (uint8_t tag = 1; tag <= REQUESTS; tag++)
			held_ns = trick(tag);
		assert_between((double)held_ns, 0.7 * REQUESTS * TURN_NS, MAX_BACKLOG_NS);
		ask(&innocent, LIMITED_LUN, 1);
		assert_between((double)respond(&innocent, 1), 0, 2 * TURN_NS);
	}
}

static uint64_t read_honestly(uint8_t tag)
{
	ask(&tenant, LIMITED_LUN, tag);
	return respond(&tenant, tag);
}

TEST(an_honest_tenant_is_limited_on_the_one_resource_only)
{
	assert_no_escape(read_honestly);
	begin(RATE_IOPS, 2);
	for (uint8_t tag = 1; tag <= REQUESTS; tag++) {
		ask(&tenant, FREE_LUN, tag);
		assert_int_equal(respond(&tenant, tag), 0);
	}
}

static uint64_t send_a_decoy_first(uint8_t tag)
{
	forge(&tenant, FREE_LUN, tag);
	return read_honestly(tag);
}

TEST(a_decoy_that_tcp_refuses_does_not_move_the_charge)
{
	assert_no_escape(send_a_decoy_first);
}

/* In IP fragments, or behind an IPv6 extension header. */
static uint64_t hide_the_request(uint8_t tag)
{
	tenant.seq += HEADER_BYTES;
	return respond(&tenant, tag);
}

TEST(requests_that_the_program_cannot_see_are_charged)
{
	assert_no_escape(hide_the_request);
}

static uint64_t follow_with_a_free_request(uint8_t tag)
{
	ask(&tenant, LIMITED_LUN, tag);
	ask(&tenant, FREE_LUN, tag + REQUESTS);
	return respond(&tenant, tag);
}

TEST(a_later_request_for_another_lun_does_not_take_the_charge)
{
	assert_no_escape(follow_with_a_free_request);
}

static uint64_t send_noise(uint8_t tag)
{
	static uint64_t seed = 1;
	struct peer guess = innocent;
	uint8_t noise[4 * HEADER_BYTES];
	uint32_t bytes = 1 + (uint32_t)(uniform(&seed) * (sizeof(noise) - 1));

	for (size_t i = 0; i < sizeof(noise); i++)
		noise[i] = uniform(&seed) < 0.7 ? 0 : (uint8_t)(256 * uniform(&seed));
	guess.seq = (uint32_t)(UINT32_MAX * uniform(&seed));
	pass(&guess, false, noise, bytes);
	pass(&tenant, false, noise, bytes);
	tenant.seq += bytes;
	return read_honestly(tag);
}

TEST(noise_in_its_own_name_or_anothers_moves_no_limit)
{
	assert_no_escape(send_noise);
}

/* A real connection, since BPF asks its socket how young it is. */
TEST(a_new_connection_is_limited_before_the_daemon_knows_of_it)
{
	struct sockaddr_in portal = { AF_INET, htons(PORTAL), { htonl(INADDR_LOOPBACK) }, {} };
	AUTO_CLOSE int listener = socket(AF_INET, SOCK_STREAM, 0);
	AUTO_CLOSE int client = socket(AF_INET, SOCK_STREAM, 0);
	AUTO_CLOSE int server = -1;
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = LOOPBACK, .attach_point = BPF_TC_EGRESS);
	LIBBPF_OPTS(bpf_tc_opts, filter,
		    .prog_fd = bpf_program__fd(net_probe.skeleton->progs.on_egress));
	uint8_t responses[REQUESTS][HEADER_BYTES] = {};

	begin(RATE_IOPS, 1);
	assert_int_equal(bpf_tc_hook_create(&hook) ?: bpf_tc_attach(&hook, &filter), 0);
	assert_int_equal(bind(listener, (struct sockaddr *)&portal, sizeof(portal))
				 ?: listen(listener, 1),
			 0);
	assert_int_equal(connect(client, (struct sockaddr *)&portal, sizeof(portal)), 0);
	server = accept(listener, NULL, NULL);
	for (size_t i = 0; i < REQUESTS; i++)
		memcpy(responses[i], (uint8_t[]){ 0x21, 0x80 }, 2);
	assert_int_equal(write(server, responses, sizeof(responses)), sizeof(responses));
	assert_between((double)read_honestly(1), 0.7 * REQUESTS * TURN_NS, MAX_BACKLOG_NS);
	hook.attach_point |= BPF_TC_INGRESS;
	assert_int_equal(bpf_tc_hook_destroy(&hook), 0);
}

static int load(void **state)
{
	AUTO_CONFIG struct config config;

	(void)state;
	config_init(&config);
	return config_add_resource(&config, "r", 0) ?: probe_attach(&probe, &config, 0) ?: net_probe_load(&net_probe, &probe);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_honest_tenant_is_limited_on_the_one_resource_only),
		cmocka_unit_test(a_decoy_that_tcp_refuses_does_not_move_the_charge),
		cmocka_unit_test(requests_that_the_program_cannot_see_are_charged),
		cmocka_unit_test(a_later_request_for_another_lun_does_not_take_the_charge),
		cmocka_unit_test(noise_in_its_own_name_or_anothers_moves_no_limit),
		cmocka_unit_test(a_new_connection_is_limited_before_the_daemon_knows_of_it),
	};

	if (!getenv("IOPACE_VM")) {
		fputs("this runs only under tools/vm\n", stderr);
		return EXIT_FAILURE;
	}
	return cmocka_run_group_tests(tests, load, NULL);
}
