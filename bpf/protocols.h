/*
 * Decodes the headers of iSCSI (RFC 7143), NVMe/TCP and ONC RPC (RFC 5531).
 *
 * Each decoder also says whether the bytes can be a header at all. That is how a stream finds its
 * step on a connection that was open before the daemon started, or after a lost segment.
 */
#pragma once

#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "common.h"
#include "network.h"

enum role {
	ROLE_NONE,
	ROLE_REQUEST,
	ROLE_INVITATION, /* to send a write's data: R2T */
	ROLE_RESPONSE,	 /* the message that ends a request */
};

struct message {
	enum role role;
	enum io_kind kind; /* of a request; IO_KINDS if it is no read, write or flush */
	enum queue_kind queue;
	__u32 length_bytes; /* of the whole message */
	__u32 data_bytes;   /* of an invitation: where the data that it asks for ends */
	__u32 tag;
	__u32 unit;
	bool is_commit; /* a request to make earlier writes durable */
};

static __always_inline __u32 little_endian(const __u8 *bytes)
{
	return bytes[0] | (__u32)bytes[1] << 8 | (__u32)bytes[2] << 16 | (__u32)bytes[3] << 24;
}

static __always_inline __u32 big_endian(const __u8 *bytes)
{
	return bytes[3] | (__u32)bytes[2] << 8 | (__u32)bytes[1] << 16 | (__u32)bytes[0] << 24;
}

enum {
	ISCSI_HEADER_BYTES = 48,
	ISCSI_DIGEST_BYTES = 4,
	ISCSI_HEADER_DIGEST = 1,
	ISCSI_DATA_DIGEST = 2,

	ISCSI_IMMEDIATE = 0x40,
	ISCSI_NOP_OUT = 0x00,
	ISCSI_COMMAND = 0x01,
	ISCSI_LOGOUT = 0x06,
	ISCSI_SNACK = 0x10,
	ISCSI_NOP_IN = 0x20,
	ISCSI_RESPONSE = 0x21,
	ISCSI_DATA_IN = 0x25,
	ISCSI_LOGOUT_RESPONSE = 0x26,
	ISCSI_R2T = 0x31,
	ISCSI_ASYNC = 0x32,
	ISCSI_REJECT = 0x3f,

	ISCSI_FINAL = 0x80,
	ISCSI_READS = 0x40,
	ISCSI_WRITES = 0x20,
	ISCSI_HAS_STATUS = 0x01,

	SCSI_SYNCHRONIZE_CACHE_10 = 0x35,
	SCSI_SYNCHRONIZE_CACHE_16 = 0x91,
};

static __always_inline bool iscsi_request(const __u8 *header, __u8 opcode, struct message *message)
{
	__u8 scsi = header[32];

	if (opcode != ISCSI_COMMAND)
		return !header[4] &&
		       (opcode == ISCSI_NOP_OUT ? header[1] == ISCSI_FINAL
						: opcode <= ISCSI_LOGOUT || opcode == ISCSI_SNACK);

	message->role = ROLE_REQUEST;
	message->unit = (header[8] & 0x3fU) << 8 | header[9];
	message->data_bytes = big_endian(header + 20);
	message->is_commit = scsi == SCSI_SYNCHRONIZE_CACHE_10 || scsi == SCSI_SYNCHRONIZE_CACHE_16;
	if ((header[1] & ISCSI_WRITES) || message->is_commit)
		message->kind = IO_WRITE;
	else if (header[1] & ISCSI_READS)
		message->kind = IO_READ;
	return true;
}

static __always_inline bool iscsi_response(const __u8 *header, __u8 opcode, struct message *message)
{
	if (opcode == ISCSI_RESPONSE || (opcode == ISCSI_DATA_IN && (header[1] & ISCSI_HAS_STATUS)))
		message->role = ROLE_RESPONSE;
	if (opcode == ISCSI_R2T) {
		message->role = ROLE_INVITATION;
		message->data_bytes = big_endian(header + 40) + big_endian(header + 44);
	}
	return !header[4] &&
	       ((opcode >= ISCSI_NOP_IN && opcode <= ISCSI_LOGOUT_RESPONSE) ||
		opcode == ISCSI_R2T || opcode == ISCSI_ASYNC || opcode == ISCSI_REJECT);
}

static __always_inline bool decode_iscsi(const struct stream *stream, bool requests,
					 struct message *message)
{
	const __u8 *header = stream->header;
	__u32 data_bytes = big_endian(header + 4) & 0xffffff;
	__u8 opcode = header[0] & ~ISCSI_IMMEDIATE;

	message->tag = little_endian(header + 16);
	message->length_bytes = ISCSI_HEADER_BYTES + 4U * header[4] + ((data_bytes + 3) & ~3U);
	if (stream->digests & ISCSI_HEADER_DIGEST)
		message->length_bytes += ISCSI_DIGEST_BYTES;
	if (data_bytes && (stream->digests & ISCSI_DATA_DIGEST))
		message->length_bytes += ISCSI_DIGEST_BYTES;

	/* These bytes are zero in all but logins and failures, and seldom in data. */
	if (!stream->in_step && (header[2] || header[3] || !(header[1] & ISCSI_FINAL)))
		return false;
	return requests ? iscsi_request(header, opcode, message)
			: iscsi_response(header, opcode, message);
}

enum {
	NVME_HEADER_BYTES = 24,
	NVME_COMMAND_HEADER_BYTES = 72,
	NVME_GREETING_BYTES = 128,
	NVME_MAX_BYTES = 1 << 30,

	/* A host sends the even types, and a controller the odd ones. */
	NVME_GREETING_RESPONSE = 1,
	NVME_COMMAND = 4,
	NVME_RESPONSE = 5,
	NVME_DATA_TO_HOST = 7,
	NVME_R2T = 9,

	NVME_SUCCESS = 0x08,

	NVME_FLUSH = 0x00,
	NVME_WRITE = 0x01,
	NVME_READ = 0x02,
	NVME_IDENTIFY = 0x06,
	NVME_WRITE_ZEROES = 0x08,
	NVME_DISCARD = 0x09,
	NVME_KEEP_ALIVE = 0x18,
	NVME_ZONE_APPEND = 0x7d,

	/* Linux counts a tag's generations in the bits above. */
	NVME_TAG_MASK = 0x0fff,
};

static __always_inline void nvme_command(const __u8 *header, struct message *message)
{
	__u8 opcode = header[8];
	bool is_io;

	message->role = ROLE_REQUEST;
	message->tag = little_endian(header + 10) & NVME_TAG_MASK;
	message->unit = little_endian(header + 12);
	message->data_bytes = little_endian(header + 40);

	/* On the admin queue, a discard's opcode sets a feature, which as a rule has no data. */
	is_io = opcode <= NVME_READ || opcode == NVME_WRITE_ZEROES || opcode == NVME_ZONE_APPEND ||
		(opcode == NVME_DISCARD && message->data_bytes);
	if (opcode == NVME_IDENTIFY || opcode == NVME_KEEP_ALIVE) {
		message->queue = QUEUE_ADMIN;
	} else if (is_io && message->unit && message->unit != ANY_UNIT) {
		/* On the admin queue, a read's opcode asks for a log page. */
		message->kind = opcode == NVME_READ ? IO_READ : IO_WRITE;
		message->is_commit = opcode == NVME_FLUSH;
		message->queue = QUEUE_IO;
	}
}

static __always_inline bool decode_nvme(const struct stream *stream, bool requests,
					struct message *message)
{
	const __u8 *header = stream->header;
	__u8 type = header[0], header_bytes = NVME_HEADER_BYTES;

	message->length_bytes = little_endian(header + 4);
	message->queue = QUEUE_UNKNOWN;
	if (type <= NVME_GREETING_RESPONSE) {
		header_bytes = NVME_GREETING_BYTES;
	} else if (type == NVME_COMMAND) {
		header_bytes = NVME_COMMAND_HEADER_BYTES;
		nvme_command(header, message);
	} else if (type == NVME_RESPONSE) {
		/* nvmet names the queue in each completion. */
		message->role = ROLE_RESPONSE;
		message->tag = little_endian(header + 20) & NVME_TAG_MASK;
		message->queue = header[18] || header[19] ? QUEUE_IO : QUEUE_ADMIN;
	} else if (type == NVME_DATA_TO_HOST && (header[1] & NVME_SUCCESS)) {
		message->role = ROLE_RESPONSE;
		message->tag = little_endian(header + 8) & NVME_TAG_MASK;
		message->queue = QUEUE_IO;
	} else if (type == NVME_R2T) {
		message->role = ROLE_INVITATION;
		message->data_bytes = little_endian(header + 12) + little_endian(header + 16);
		message->tag = little_endian(header + 8) & NVME_TAG_MASK;
	}
	return type <= NVME_R2T && (type % 2 == 0) == requests && header[2] == header_bytes &&
	       message->length_bytes >= header_bytes && message->length_bytes <= NVME_MAX_BYTES;
}

enum {
	RPC_MARKER_BYTES = 4,
	RPC_HEADER_BYTES = 24,
	RPC_CALL_HEADER_BYTES = 28, /* with the procedure */
	RPC_MAX_BYTES = 1 << 24,
	RPC_LAST_FRAGMENT = 0x80,

	RPC_CALL = 0,
	RPC_REPLY = 1,
	RPC_VERSION = 2,
	RPC_DENIED = 1,
	RPC_LAST_FLAVOUR = 7,
	RPC_NFS = 100003,

	/* Version 4 has it inside a compound call, behind credentials of any length. */
	NFS3_VERSION = 3,
	NFS3_COMMIT = 21,

	/* Headers and attributes take less, and data comes in multiples of it. */
	RPC_SECTOR_BYTES = 512,
};

/* A call that carries data is a write, and any other counts as a read. */
static __always_inline bool decode_rpc(struct stream *stream, bool requests,
				       struct message *message)
{
	const __u8 *header = stream->header;
	__u32 record_bytes = big_endian(header) & 0x7fffffff, type = big_endian(header + 8);
	bool is_rest = stream->continues;

	stream->continues = !(header[0] & RPC_LAST_FRAGMENT);
	message->length_bytes = RPC_MARKER_BYTES + record_bytes;
	message->data_bytes = record_bytes / RPC_SECTOR_BYTES * RPC_SECTOR_BYTES;
	message->tag = little_endian(header + 4);
	if (record_bytes > RPC_MAX_BYTES)
		return false;
	if (is_rest)
		return true;
	if (message->length_bytes < stream->header_bytes || (stream->continues && !stream->in_step))
		return false;

	/* NFS 4.1 makes its callbacks the other way on the same connection. */
	if (type == RPC_CALL) {
		message->role = requests ? ROLE_REQUEST : ROLE_NONE;
		if (big_endian(header + 16) == RPC_NFS) {
			message->kind = message->data_bytes ? IO_WRITE : IO_READ;
			message->is_commit = big_endian(header + 20) == NFS3_VERSION &&
					     big_endian(header + 24) == NFS3_COMMIT;
		}
		return big_endian(header + 12) == RPC_VERSION;
	}
	message->role = requests ? ROLE_NONE : ROLE_RESPONSE;
	return type == RPC_REPLY && big_endian(header + 12) <= RPC_DENIED &&
	       big_endian(header + 16) <= RPC_LAST_FLAVOUR;
}

/* How much of the header its decoder reads. It can grow once the message's type is known. */
static __always_inline __u32 wanted_header_bytes(enum protocol protocol,
						 const struct stream *stream)
{
	if (protocol == PROTOCOL_NFS && stream->continues)
		return RPC_MARKER_BYTES;
	if (protocol == PROTOCOL_NFS)
		return stream->header_bytes >= RPC_HEADER_BYTES &&
				       big_endian(stream->header + 8) == RPC_CALL
			       ? RPC_CALL_HEADER_BYTES
			       : RPC_HEADER_BYTES;
	if (protocol == PROTOCOL_NVME &&
	    !(stream->header_bytes && stream->header[0] == NVME_COMMAND))
		return NVME_HEADER_BYTES;
	return MAX_HEADER_BYTES;
}

/* Of a request and its response together, the bytes that are not data. */
static __always_inline __u32 overhead_bytes(enum protocol protocol)
{
	return protocol == PROTOCOL_NFS ? 320 : 96;
}

VERIFIED_ONCE int decode(enum protocol protocol, struct stream *stream, bool requests,
			 struct message *message)
{
	if (!stream || !message)
		return false;
	*message = (struct message){ .kind = IO_KINDS, .unit = ANY_UNIT };
	if (protocol == PROTOCOL_ISCSI)
		return decode_iscsi(stream, requests, message);
	if (protocol == PROTOCOL_NVME)
		return decode_nvme(stream, requests, message);
	return decode_rpc(stream, requests, message);
}
