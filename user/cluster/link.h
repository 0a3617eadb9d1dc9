/*
 * A host's link to the others. Its own threads do all that can wait on the network; these functions
 * only copy to and from them.
 */
#pragma once

#include "base/json.h"
#include "cluster/message.h"

struct link;

struct link_health {
	bool is_connected;
	uint64_t sent, received;
	uint64_t sent_bytes, received_bytes;
	uint64_t ignored[FAULTS];
};

/* It does nothing until it follows a configuration. */
struct link *link_open(void);

/* After nats_prepare(). It stays connected as it is if the servers and the resources' names do. */
int link_follow(struct link *link, const struct config *config);

/* Tells the others that this host asks nothing more. link may be NULL. */
void link_close(struct link *link);

/* This host's id and name. */
struct author link_self(struct link *link);

/* The link fills in the authors. See topic_post(). */
void link_post(struct link *link, const char *resource, const struct host_report *report,
	       uint64_t valid_until_ns);

/* Returns whether there is a digest that is fresh enough to act on. */
bool link_hear(struct link *link, const char *resource, struct digest *digest);

struct link_health link_health(struct link *link);

/* For `status`: the link as a whole, and one resource's peers. */
void link_describe(struct link *link, json_object *object);
void link_describe_resource(struct link *link, const char *resource, json_object *object);
