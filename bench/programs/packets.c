/*
 * packets storage|other: prints the mean time that the packet programs take for a packet, in ns,
 * and then that of an empty program behind them, which is what the kernel's timing adds.
 *
 * A client and a server exchange iSCSI reads over a veth pair, in network namespaces of their own.
 * The programs are on the server's end, and follow the connection only if it is `storage`.
 */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <fcntl.h>
#include <linux/pkt_cls.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "measure/net_probe.h"
#include "network.skel.h"

#define SERVER "192.0.2.1"
#define CLIENT "192.0.2.2"
#define PORTAL 3260
#define HEADER_BYTES 48
#define DATA_BYTES 4096
#define READS 50000
#define INITIATOR_ID 1

static struct probe probe;
static struct net_probe net_probe;

static int enter_new_namespace(void)
{
	if (unshare(CLONE_NEWNET))
		err(1, "cannot make a network namespace");
	return open("/proc/self/ns/net", O_RDONLY);
}

static void run(const char *command)
{
	if (system(command)) /* NOLINT(cert-env33-c) */
		errx(1, "this failed: %s", command);
}

/* Ends in the server's namespace. */
static void connect_both(int *client, int *server)
{
	struct sockaddr_in portal = { AF_INET, htons(PORTAL), { inet_addr(SERVER) }, {} };
	int home = enter_new_namespace(), listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
	AUTO_FREE char *routing = must_format(
		"ip link add host0 up type veth peer name san0 netns /proc/self/fd/%d", home);

	enter_new_namespace();
	run(routing);
	run("ip addr add " CLIENT "/24 dev host0");
	*client = socket(AF_INET, SOCK_STREAM, 0);
	setns(home, CLONE_NEWNET);
	run("ip addr add " SERVER "/24 dev san0 && ip link set san0 up");
	if (setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) ||
	    bind(listener, (struct sockaddr *)&portal, sizeof(portal)) || listen(listener, 1) ||
	    connect(*client, (struct sockaddr *)&portal, sizeof(portal)))
		err(1, "cannot connect");
	*server = accept(listener, NULL, NULL);
}

static int load_empty(void)
{
	static const struct bpf_insn code[] = {
		{ .code = BPF_ALU64 | BPF_MOV | BPF_K, .dst_reg = BPF_REG_0, .imm = TC_ACT_UNSPEC },
		{ .code = BPF_JMP | BPF_EXIT },
	};

	return bpf_prog_load(BPF_PROG_TYPE_SCHED_CLS, "empty", "Dual MIT/GPL", code,
			     ARRAY_SIZE(code), NULL);
}

static void attach(int program, __u32 priority, enum bpf_tc_attach_point point)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)if_nametoindex("san0"),
		    .attach_point = point);
	LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = program, .priority = priority);

	bpf_tc_hook_create(&hook);
	if (bpf_tc_attach(&hook, &filter))
		err(1, "cannot attach");
}

/* As the daemon does for a class with a goal that is not in danger. */
static void follow(int client)
{
	struct initiator_value initiator = { .class_id = 1, .goal_ns = NSEC_PER_SEC };
	struct limits_value limits = { .enforced = true, .lease_ends_ns = UINT64_MAX };
	struct routing *routing = must_calloc(1, sizeof(*routing));
	struct sockaddr_in address = {};
	socklen_t size = sizeof(address);

	getsockname(client, (struct sockaddr *)&address, &size);
	*routing = (struct routing){
		.key = { .local = { [2] = htonl(0xffff), inet_addr(SERVER) },
			 .remote = { [2] = htonl(0xffff), inet_addr(CLIENT) },
			 .local_port = htons(PORTAL),
			 .remote_port = address.sin_port },
		.setup = { .ifindex = if_nametoindex("san0"), .handling = HANDLING_DETACH },
	};
	APPEND(routing->routes, routing->route_count)->initiator_id = INITIATOR_ID;
	if (bpf_map_update_elem(net_probe.initiators_fd, &(__u32){ INITIATOR_ID }, &initiator,
				BPF_ANY) ||
	    probe_publish(&probe, 0, initiator.class_id, &limits) ||
	    net_probe_set_routings(&net_probe, routing, 1))
		errx(1, "cannot follow the connection");
}

static void pass(int from, int to, uint8_t *message, ssize_t bytes)
{
	if (write(from, message, (size_t)bytes) != bytes ||
	    recv(to, message, (size_t)bytes, MSG_WAITALL) != bytes)
		err(1, "cannot pass a message");
}

static void exchange(int client, int server, uint32_t tag)
{
	static uint8_t command[HEADER_BYTES] = { 0x01, 0xc0, [22] = DATA_BYTES >> 8 };
	static uint8_t data[HEADER_BYTES + DATA_BYTES] = { 0x25, 0x81, [6] = DATA_BYTES >> 8 };

	memcpy(command + 16, &tag, sizeof(tag));
	memcpy(data + 16, &tag, sizeof(tag));
	pass(client, server, command, sizeof(command));
	pass(server, client, data, sizeof(data));
}

static struct bpf_prog_info info_of(int program)
{
	struct bpf_prog_info info = {};
	__u32 size = sizeof(info);

	bpf_obj_get_info_by_fd(program, &info, &size);
	return info;
}

int main(int argc, char **argv)
{
	const struct config sizes = { .resource_count = 1, .class_count = 1 };
	bool is_storage = argc == 2 && strcmp(argv[1], "storage") == 0;
	struct bpf_prog_info in, out, idle;
	struct stats_value reads = {};
	int client, server, ingress, egress, empty = load_empty();

	if (probe_attach(&probe, &sizes, 0) || net_probe_load(&net_probe, &probe))
		errx(1, "%s", failure());
	connect_both(&client, &server);
	if (is_storage)
		follow(client);
	ingress = bpf_program__fd(net_probe.skeleton->progs.on_ingress);
	egress = bpf_program__fd(net_probe.skeleton->progs.on_egress);
	attach(ingress, 1, BPF_TC_INGRESS);
	attach(egress, 1, BPF_TC_EGRESS);
	attach(empty, 2, BPF_TC_INGRESS);
	attach(empty, 2, BPF_TC_EGRESS);
	for (uint32_t tag = 0; tag < READS; tag++)
		exchange(client, server, tag);

	in = info_of(ingress);
	out = info_of(egress);
	idle = info_of(empty);
	bpf_map_lookup_elem(net_probe.stats_fd,
			    &(struct initiator_stats_key){ INITIATOR_ID, IO_READ }, &reads);
	if (in.run_cnt < READS || out.run_cnt < READS || reads.requests != (is_storage ? READS : 0))
		errx(1, "the programs were timed %llu times, and timed %llu of %d reads",
		     in.run_cnt + out.run_cnt, reads.requests, READS);
	printf("%.1f %.1f\n",
	       (double)(in.run_time_ns + out.run_time_ns) / (double)(in.run_cnt + out.run_cnt),
	       (double)idle.run_time_ns / (double)idle.run_cnt);
	return 0;
}
