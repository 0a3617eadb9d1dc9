/*
 * The keys and values of the BPF maps for network storage.
 *
 * `initiators` and `initiator_stats` are pinned, and scripts read their fields by name: add fields,
 * never rename or remove one.
 */
#pragma once

#include "maps.h"

/* An iSCSI name of 223 bytes, and its terminating zero. */
#define INITIATOR_NAME_BYTES 224

/* No packet is held longer. open-iscsi gives up on a ping after 5 s, and nvmet on a keep-alive. */
#define MAX_BACKLOG_NS 2000000000ULL

/* Twice open-iscsi's default for a session. Deeper queues are counted, and timed in part. */
#define PENDING_SLOTS 256

/* Initiators time a request out by then, so an older one's response was missed. */
#define OLDEST_PENDING_NS 30000000000ULL

/* See bpf/order.h. */
#define ACK_STAGES 8

/* The longest header that is read: iSCSI's. */
#define MAX_HEADER_BYTES 48

/* Of the resources that one connection reaches, this many can be made to pay for it. */
#define MAX_CHARGED_INITIATORS 4

/* With a bit for each TCP port. */
#define PORT_WORDS (65536 / 64)

/* The unit of a request that names none. */
#define ANY_UNIT 0xffffffffU

enum protocol {
	PROTOCOL_ISCSI,
	PROTOCOL_NVME,
	PROTOCOL_NFS,
};

/* IPv4 addresses are mapped into IPv6. All is in network byte order. */
struct connection_key {
	__u32 local[4];
	__u32 remote[4];
	__u16 local_port;
	__u16 remote_port;
};

/* What the interface allows. */
enum handling {
	HANDLING_MEASURE,
	HANDLING_STAMP,	 /* set departure times */
	HANDLING_DETACH, /* and send the packet on without its socket */
};

enum queue_kind {
	QUEUE_IO,
	QUEUE_UNKNOWN,
	QUEUE_ADMIN,
};

/* NVMe's admin queue must never be held, so a queue is left alone until it shows its kind. */
static inline enum queue_kind first_queue_kind(enum protocol protocol)
{
	return protocol == PROTOCOL_NVME ? QUEUE_UNKNOWN : QUEUE_IO;
}

/* One direction of a connection, cut into the protocol's messages. */
struct stream {
	__u32 next_seq;
	__u32 skip_bytes; /* until the next header */
	__u8 started;
	__u8 in_step;
	__u8 header_bytes; /* gathered so far */
	__u8 digests;	   /* iSCSI: a guess at which are in use */
	__u8 continues;	   /* RPC: the next record is a further fragment */
	__u8 padding[3];
	__u8 header[2 * 64]; /* room for any offset plus any length, as the verifier counts */
};

struct pending {
	__u64 started_ns; /* 0 for a free slot */
	__u64 wait_ns;	  /* for which it has been held so far */
	__u32 tag;
	__u32 initiator_id;
	__u32 bytes;
	__u16 kind; /* an io_kind */
	__u8 paid;
	__u8 is_commit;
};

/* User space sets this part, and never changes it. */
struct connection_setup {
	__u32 id;
	__u32 ifindex;
	enum protocol protocol;
	enum handling handling;
	__u32 is_client;
	__u32 adoptions;			     /* in `peers`: since the daemon last looked */
	__u32 is_mixed;				     /* its units are not all one initiator's */
	__u32 initiator_ids[MAX_CHARGED_INITIATORS]; /* the first takes the units that have no route
						      */
};

struct connection {
	struct connection_setup setup;
	enum queue_kind queue;
	__u32 acked_seq; /* by this host, so a peer cannot forge it */
	__s32 unpaid_bytes;
	__u32 response_bytes; /* NFS: of the last one */
	__u32 cpu;	      /* of the last packet */
	__u32 window_bytes;   /* the largest that this host has offered */
	__u32 stage_seq;
	__u32 told_seq; /* the last acknowledgement that was not held */
	__u32 untold_packets;
	__u64 told_ns;
	__u64 stage;
	__u64 stage_ends_ns[ACK_STAGES];
	__u64 departure_ns; /* of the last packet that was held */
	__u64 delay_ns;
	__u64 sent_ns;
	__u64 adopted_ns;	/* 0 unless BPF made the entry itself */
	__u64 doubted_until_ns; /* what it receives may not be what the server reads */
	__u64 in_step_since_ns; /* of the responses; older requests may have lost theirs */
	struct pending latest;	/* stands in for a request that found no slot */
	struct stream sent, received;
	struct pending pending[PENDING_SLOTS];
};

struct route_key {
	__u32 connection_id;
	__u32 unit; /* a LUN or an NVMe namespace */
};

/* An initiator on one resource, by its id. Id 0 is for volumes on no resource. */
struct initiator_value {
	char name[INITIATOR_NAME_BYTES];
	__u32 resource_id;
	__u32 class_id;
	__u64 goal_ns;	    /* the class's tightest goal, or 0 */
	__u64 sync_goal_ns; /* the same among its goals for commits */
};

struct initiator_stats_key {
	__u32 initiator_id;
	enum io_kind kind;
};

/* What the kernel thread that serves a connection has been seen to do. */
struct session_facts {
	char name[INITIATOR_NAME_BYTES]; /* empty if unknown */
	struct device_number device;	 /* where most of its recent I/O went */
	__u32 lead_ios;
};

_Static_assert(sizeof(struct connection_key) == 36, "a key has no padding");
_Static_assert(sizeof(struct connection) == 8720, "BPF and user space agree");
_Static_assert(sizeof(struct initiator_value) == 248, "BPF and user space agree");
_Static_assert(sizeof(struct session_facts) == 236, "BPF and user space agree");
