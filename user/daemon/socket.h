/*
 * The control socket. A client sends one line of JSON, {"command": NAME, ...}, and reads one
 * document until the daemon closes the connection.
 */
#pragma once

#include <systemd/sd-event.h>

#include "base/json.h"

#define MAX_CLIENTS 16

enum patience {
	WAITS_NOT,
	WAITS_FOR_NEXT,
	WAITS_FOR_PRESENT,
};

struct client {
	struct server *server;
	sd_event_source *source; /* NULL when the slot is free */
	char request[8192];
	size_t received;
	json_object *reply;
	const char *unsent;
	enum patience patience;
};

struct server {
	sd_event_source *source;

	/* Gives NULL after a fail(), which the client is then told, or after server_defer(). */
	json_object *(*answer)(void *context, json_object *request, bool from_root);
	void *context;
	struct client clients[MAX_CLIENTS];
	size_t next_client;
	bool defers;
};

/* Set answer and context first. */
int server_start(struct server *server, sd_event *loop, const char *path);
void server_stop(struct server *server);

/*
 * For work that takes a while. A client that is deferred waits for the next piece of work that
 * starts: call server_gather_waiting() at its start, and server_answer_waiting() at its end.
 */
void server_defer(struct server *server);
void server_gather_waiting(struct server *server);
void server_answer_waiting(struct server *server, json_object *reply);

/* The client's side. Gives -ECONNREFUSED if no daemon is there. */
int socket_ask(const char *path, json_object *request, json_object **reply);

json_object *socket_request(const char *command);
