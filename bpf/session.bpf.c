/*
 * Tells which volume and iSCSI name a connection has, where the target's configuration cannot: LIO
 * gives no address for a session without an ACL, and nvmet and nfsd none at all.
 *
 * The kernel thread that has just read from a connection is the one that submits its I/O.
 */
#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#include "network.h"
#include "vmlinux.h"

#define AF_INET 2

/* LIO has a thread for each connection. */
#define MAX_THREADS 16384

/* How many I/Os to another device it takes, at most, to change a session's facts. */
#define MAX_LEAD_IOS 256

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Where the tracepoint's record says where the name is. */
const volatile __u32 name_locator_offset;

/* User space adds the connections that it is unsure of. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct connection_key);
	__type(value, struct session_facts);
} session_facts SEC(".maps");

/* By thread id: the one of those that it last read from. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, MAX_THREADS);
	__type(key, __u32);
	__type(value, struct connection_key);
} readers SEC(".maps");

/* Fires in each read from a TCP socket. */
SEC("tp_btf/tcp_rcv_space_adjust")
int BPF_PROG(on_read, struct sock *socket)
{
	const struct sock_common *ends = &socket->__sk_common;
	__u32 thread = (__u32)bpf_get_current_pid_tgid();
	struct connection_key key = {
		.local_port = bpf_htons(ends->skc_num),
		.remote_port = ends->skc_dport,
	};

	if (ends->skc_family == AF_INET) {
		key.local[2] = key.remote[2] = bpf_htonl(0xffff);
		key.local[3] = ends->skc_rcv_saddr;
		key.remote[3] = ends->skc_daddr;
	} else if (bpf_core_field_exists(ends->skc_v6_daddr)) {
		bpf_core_read(key.local, sizeof(key.local), &ends->skc_v6_rcv_saddr);
		bpf_core_read(key.remote, sizeof(key.remote), &ends->skc_v6_daddr);
	}
	if (bpf_map_lookup_elem(&session_facts, &key))
		bpf_map_update_elem(&readers, &thread, &key, BPF_ANY);
	else if (bpf_map_lookup_elem(&readers, &thread))
		bpf_map_delete_elem(&readers, &thread);
	return 0;
}

static __always_inline struct session_facts *of_this_thread(void)
{
	__u32 thread = (__u32)bpf_get_current_pid_tgid();
	const struct connection_key *key = bpf_map_lookup_elem(&readers, &thread);

	return key ? bpf_map_lookup_elem(&session_facts, key) : NULL;
}

/* A majority vote in one counter, as Boyer and Moore take it. */
SEC("tp_btf/block_bio_queue")
int BPF_PROG(on_submit, struct bio *bio)
{
	struct session_facts *session_facts = of_this_thread();
	struct device_number device = device_of(bio->bi_bdev->bd_disk);

	/* While the thread has a list of bios, it is passing one down from dm or md. */
	if (!session_facts || bpf_get_current_task_btf()->bio_list)
		return 0;
	if (!session_facts->lead_ios)
		session_facts->device = device;
	if (session_facts->device.major != device.major ||
	    session_facts->device.minor != device.minor)
		session_facts->lead_ios--;
	else if (session_facts->lead_ios < MAX_LEAD_IOS)
		session_facts->lead_ios++;
	return 0;
}

/* The tracepoint's record needs no BTF of the module, which some kernels lack. */
SEC("tracepoint")
int on_command(const void *record)
{
	struct session_facts *session_facts = of_this_thread();
	__u32 locator = 0;

	if (!session_facts || session_facts->name[0])
		return 0;
	bpf_probe_read_kernel(&locator, sizeof(locator), record + name_locator_offset);
	bpf_probe_read_kernel_str(session_facts->name, sizeof(session_facts->name),
				  record + (locator & 0xffff));
	return 0;
}
