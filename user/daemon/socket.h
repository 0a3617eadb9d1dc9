/*
 * The control socket. A client sends one line of JSON, {"command": NAME}, and reads one document
 * until the daemon closes the connection.
 */
#pragma once

#include <systemd/sd-event.h>

#include "base/json.h"

#define MAX_CLIENTS 16

struct client {
	struct server *server;
	sd_event_source *source; /* NULL when the slot is free */
	char request[1024];
	size_t received;
	json_object *reply;
	const char *unsent;
};

struct server {
	sd_event_source *source;
	json_object *(*answer)(void *context, const char *command); /* NULL if it is unknown */
	void *context;
	struct client clients[MAX_CLIENTS];
	size_t next_client;
};

/* Set answer and context first. */
int server_start(struct server *server, sd_event *loop, const char *path);
void server_stop(struct server *server);

/* The client's side. Gives -ECONNREFUSED if no daemon is there. */
int socket_ask(const char *path, const char *command, json_object **reply);
