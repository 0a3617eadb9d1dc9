/*
 * The control socket. A client sends one line of JSON, {"command": NAME, ...}, and reads one
 * document until the daemon closes the connection.
 */
#pragma once

#include <sys/socket.h>
#include <systemd/sd-event.h>

#include "base/json.h"

#define MAX_CLIENTS 16
#define MAX_REQUEST_BYTES 8192

/* These cost a descriptor each, and only root can be one. Any more ask again. */
#define MAX_WAITERS 128

struct client {
	struct server *server;
	sd_event_source *source; /* NULL when the slot is free */
	char request[MAX_REQUEST_BYTES];
	size_t received;
	json_object *reply;
	const char *unsent;
	uint64_t turn; /* counts the connections, from 1 */
};

struct server {
	sd_event_source *source;

	/* Gives NULL after a fail(), which the client is then told, or after server_defer(). */
	json_object *(*answer)(void *context, json_object *request, const struct ucred *peer);
	void *context;
	struct client clients[MAX_CLIENTS];
	uint64_t turns;
	int waiter_fds[MAX_WAITERS]; /* of the deferred clients, the oldest first */
	size_t waiter_count;
	size_t gathered_count; /* of those: how many wait for the work that is under way */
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

/*
 * The client's side. A daemon that has no room hangs up, and is then asked again. Gives
 * -ECONNREFUSED if no daemon is there.
 */
int socket_ask(const char *path, json_object *request, json_object **reply);

json_object *socket_request(const char *command);
