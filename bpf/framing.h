/* Cuts one direction of a connection into messages, packet by packet. */
#pragma once

#include "exchange.h"
#include "segment.h"

/* The smallest messages in the largest packet, of 512 KiB. */
#define MAX_STEPS 32768

/* A segment that is further from the expected one than any window belongs to another stream. */
#define MAX_WINDOW_BYTES (64 << 20)

/* How far past the acknowledged bytes the received stream may be taken up again. */
#define MAX_JUMP_BYTES (1 << 20)

/* One packet's way through a stream. */
struct framer {
	struct __sk_buff *skb;
	struct connection *connection;
	struct passage passage;
	__u32 offset;
	__u32 end;
};

/* Returns whether it is a header. */
VERIFIED_ONCE int take_header(struct connection *connection, struct passage *passage, bool outgoing)
{
	struct message message = {};
	struct stream *stream;
	bool requests;

	if (!connection || !passage)
		return false;
	stream = outgoing ? &connection->sent : &connection->received;
	requests = outgoing == (connection->setup.is_client != 0);
	if (!decode(connection->setup.protocol, stream, requests, &message)) {
		/*
		 * Only a login says which digests iSCSI uses, so each loss of step tries the next.
		 */
		stream->digests += stream->in_step;
		stream->in_step = false;
		return false;
	}
	if (!stream->in_step && !requests)
		connection->in_step_since_ns = passage->now_ns;
	stream->in_step = true;
	stream->skip_bytes = message.length_bytes - stream->header_bytes;
	stream->header_bytes = 0;

	if (outgoing && connection->queue != QUEUE_ADMIN && message.queue != QUEUE_UNKNOWN)
		connection->queue = message.queue;
	if (message.role == ROLE_REQUEST)
		on_request(connection, passage, &message, outgoing);
	else if (message.role == ROLE_RESPONSE)
		on_response(connection, passage, &message, outgoing);
	else if (message.role == ROLE_INVITATION)
		on_invitation(connection, passage, &message, outgoing);
	return true;
}

/* Passes over data and gathers the next header. Returns whether that is whole. */
static __always_inline bool gather(struct framer *framer, struct stream *stream)
{
	__u32 left_bytes = framer->end - framer->offset;
	__u32 skipped_bytes = stream->skip_bytes < left_bytes ? stream->skip_bytes : left_bytes;
	__u64 at = stream->header_bytes & 63;
	__u64 bytes = wanted_header_bytes(framer->connection->setup.protocol, stream) - at;

	stream->skip_bytes -= skipped_bytes;
	framer->offset += skipped_bytes;
	left_bytes -= skipped_bytes;
	bytes = bytes < left_bytes ? bytes : left_bytes;

	/* In this form the verifier sees that it is from 1 to MAX_HEADER_BYTES. */
	bytes--;
	barrier_var(bytes);
	if (bytes >= MAX_HEADER_BYTES ||
	    bpf_skb_load_bytes(framer->skb, framer->offset, stream->header + at,
			       (__u32)bytes + 1)) {
		framer->offset = framer->end;
		return false;
	}
	framer->offset += (__u32)bytes + 1;
	stream->header_bytes = (__u8)(at + bytes + 1);
	return stream->header_bytes ==
	       wanted_header_bytes(framer->connection->setup.protocol, stream);
}

/* Returns 1 to end the loop. */
static __always_inline long step(struct framer *framer, bool outgoing)
{
	struct connection *connection = framer->connection;
	struct stream *stream = outgoing ? &connection->sent : &connection->received;

	if (!gather(framer, stream))
		return framer->offset >= framer->end;
	if (!take_header(connection, &framer->passage, outgoing))
		return 1;
	return framer->offset >= framer->end;
}

static long step_sent(__u32 index, struct framer *framer)
{
	return step(framer, true);
}

static long step_received(__u32 index, struct framer *framer)
{
	return step(framer, false);
}

static __always_inline bool is_near(__u32 seq, __u32 other_seq)
{
	return seq - other_seq + MAX_WINDOW_BYTES < 2 * MAX_WINDOW_BYTES;
}

/* Moves the stream to a segment that does not follow on from the last. */
static __always_inline void jump(struct stream *stream, __u32 seq)
{
	__u32 gap_bytes = seq - stream->next_seq;

	if (stream->started && gap_bytes <= stream->skip_bytes)
		stream->skip_bytes -= gap_bytes;
	else
		stream->in_step = false;
	stream->started = true;
	stream->next_seq = seq;
}

/* Sets the framer to the bytes that the stream has not seen yet. Returns how many they are. */
static __always_inline __u32 take_up(struct stream *stream, const struct segment *segment,
				     struct framer *framer)
{
	__u32 seen_bytes = stream->next_seq - segment->seq, bytes = segment->end - segment->offset;

	if (seen_bytes >= bytes)
		return 0;
	if (!stream->in_step) {
		stream->skip_bytes = 0;
		stream->header_bytes = stream->continues = 0;
	}
	stream->next_seq = segment->seq + bytes;
	framer->offset = segment->offset + seen_bytes;
	framer->end = segment->end;
	return bytes - seen_bytes;
}

/* The first copy may have been one that TCP refused, with other requests in it. */
static __always_inline bool repeats_unacknowledged(const struct stream *stream,
						   const struct segment *segment, __u32 acked_seq)
{
	__u32 end_seq = segment->seq + segment->end - segment->offset;

	return stream->next_seq - segment->seq - 1 < MAX_JUMP_BYTES &&
	       stream->next_seq - acked_seq - 1 < MAX_WINDOW_BYTES &&
	       end_seq - acked_seq - 1 < MAX_WINDOW_BYTES;
}
