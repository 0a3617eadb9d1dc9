/*
 * Reads JSON as it arrives, in constant memory.
 *
 * json-c builds a tree, which takes a hundred times the bytes of a document of small objects. Where
 * a tenant writes part of the document, that would let it choose the daemon's size.
 */
#pragma once

#include "base/base.h"

#define JSON_MAX_PATH_BYTES 511
#define JSON_MAX_TEXT_BYTES 2047

/* What lies deeper is checked, but not reported. */
#define JSON_REPORTED_DEPTH 6

/* Go's decoder stops at 10,000, so no server in Go holds anything deeper. */
#define JSON_MAX_DEPTH 10240

/*
 * A path is the keys from the top, each after a dot, as in ".items.metadata.name". Arrays add
 * nothing to it. A handler's failure ends the stream.
 */
struct json_handlers {
	/* A string, a number or a word. A longer text is cut, and a zero in it becomes U+FFFD. */
	int (*on_value)(void *context, const char *path, const char *text);
	int (*on_object_end)(void *context, const char *path);
};

/* Set the first three fields, and zero the rest. Any number of documents may follow each other. */
struct json_stream {
	const struct json_handlers *handlers;
	void *context;
	size_t max_record_bytes;

	size_t record_bytes; /* since the last json_stream_end_record() */
	int expected;
	bool is_key;
	size_t depth;
	uint8_t is_array[JSON_MAX_DEPTH / 8];
	size_t path_bytes[JSON_REPORTED_DEPTH + 1]; /* by depth: of the container's own path */
	char path[JSON_MAX_PATH_BYTES + 1];
	char text[JSON_MAX_TEXT_BYTES + 1];
	size_t text_bytes;
	unsigned int code_point, digits_left;
};

/* After a failure, the stream is of no more use. */
int json_stream_feed(struct json_stream *stream, const char *bytes, size_t length);

/* For a handler: what follows counts anew towards max_record_bytes. */
void json_stream_end_record(struct json_stream *stream);

bool json_stream_is_between_documents(const struct json_stream *stream);
