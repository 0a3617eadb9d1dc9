/* Parses the API server's replies: a page of a list, the events of a watch, or a Status. */
#pragma once

#include "base/json_stream.h"
#include "kubernetes/object.h"

/* etcd takes objects of 1.5 MiB by default, and JSON may spend six bytes on one. */
#define MAX_OBJECT_BYTES ((size_t)16 << 20)

/* One item of a list, one event, or what a document says of itself. */
struct record {
	char type[16]; /* an event's: ADDED, MODIFIED, DELETED, BOOKMARK or ERROR */
	char kind[32];
	char version[64]; /* the resourceVersion, which is opaque */
	struct object object;

	/* A list's. Empty on its last page. */
	char next_page[JSON_MAX_TEXT_BYTES + 1];

	/* A Status's. */
	int code;
	char message[256];
};

/* A handler may take the record's object over. */
struct reply_handlers {
	int (*on_item)(void *context, struct record *item);
	int (*on_document)(void *context, struct record *document);
};

struct reply {
	const struct reply_handlers *handlers;
	void *context;
	struct json_stream stream;
	struct record item, document;
};

void reply_init(struct reply *reply, const struct reply_handlers *handlers, void *context);
int reply_feed(struct reply *reply, const char *bytes, size_t length);
void reply_free(struct reply *reply);

/* That the object has a valid name and a UID, and is in a namespace if it should be. */
int record_check_object(const struct record *record, bool is_namespaced);
