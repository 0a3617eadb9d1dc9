/*
 * A host's transport to the others. Its own threads do all that can wait on the network; these
 * functions only copy to and from them.
 */
#pragma once

#include "base/json.h"
#include "cluster/message.h"
#include "cluster/topic.h"

struct transport;

/* It does nothing until it follows a configuration. */
struct transport *transport_open(void);

/* After nats_prepare(). It stays connected as it is if the servers and the resources' names do. */
int transport_follow(struct transport *transport, const struct config *config);

/* Tells the others that this host asks nothing more. transport may be NULL. */
void transport_close(struct transport *transport);

/* This host's id and name. */
struct author transport_self(struct transport *transport);

/* The transport fills in the authors. See topic_post(). */
void transport_post(struct transport *transport, const char *resource,
		    const struct host_report *report, uint64_t valid_until_ns);

/* Returns whether there is a digest that is fresh enough to act on. */
bool transport_hear(struct transport *transport, const char *resource, struct digest *digest);

struct transport_health transport_health(struct transport *transport);

/* For `status`: the transport as a whole, and one resource's peers. */
void transport_describe(struct transport *transport, json_object *object);
void transport_describe_resource(struct transport *transport, const char *resource,
				 json_object *object);
