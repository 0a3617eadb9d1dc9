/*
 * Keeps a copy of one collection of the API current. It is pure: the caller makes each request,
 * feeds in the reply, and waits as long as it is told.
 *
 *        a further page                         the watch times out, or fails
 *          +------+                                     +------+
 *          v      |       the last page                 v      |
 *          LIST --+--------------------------------> WATCH ----+
 *           ^                                           |
 *           +-------------------------------------------+
 *               410 Gone, or events that cannot be read
 *
 * The copy is replaced only by a whole list, so it stays as it was while the server is away.
 */
#pragma once

#include "base/random.h"
#include "kubernetes/reply.h"

#define GOALS_LABEL "iopace/goals"
#define GOALS_LABEL_VALUE "allowed"

enum collection {
	COLLECTION_PODS,       /* of one node, until they have ended */
	COLLECTION_NAMESPACES, /* with the label */
	COLLECTIONS,
};

struct watch {
	struct objects objects;
	uint64_t edition; /* rises with each change of the objects; 0 before the first list */
	bool is_current;  /* the server answers */
	char error[400];  /* why not */

	enum collection collection;
	struct random random;
	char *version;	      /* to watch from; NULL while a list is needed */
	char *next_page;      /* NULL for the first */
	struct objects pages; /* of the list so far */
	unsigned int failures;

	/* Of the request under way. */
	struct reply reply;
	bool is_watching;
	int status;
	bool has_page;
	int refusal; /* the code of a Status */
	char refusal_text[256];
};

struct watch_request {
	char *path; /* malloc'd, with its query */
	const char *accept;
	unsigned int timeout_s;
};

struct watch_outcome {
	const char *error; /* NULL if a whole reply came */
	unsigned int retry_after_s;
	uint64_t elapsed_ns;
};

/* The seed spreads the requests of many nodes over time. */
void watch_init(struct watch *watch, enum collection collection, uint64_t seed);
void watch_free(struct watch *watch);

/* For another server or node. Objects that are kept stay until that has been listed. */
void watch_restart(struct watch *watch, bool keeps_objects);

struct watch_request watch_begin(struct watch *watch, const char *node);

/* First without bytes, when the status is known. A failure must end the request. */
int watch_feed(struct watch *watch, int status, const char *bytes, size_t length);

/* Returns how long to wait before the next request. */
uint64_t watch_end(struct watch *watch, const struct watch_outcome *outcome);
