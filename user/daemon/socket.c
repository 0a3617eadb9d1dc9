#include "daemon/socket.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#define ANSWER_TIMEOUT_S 5
#define RELOAD_TIMEOUT_S 60

static struct sockaddr_un address_of(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	text_set(address.sun_path, sizeof(address.sun_path), "%s", path);
	return address;
}

static void hang_up(struct client *client)
{
	sd_event_source_disable_unref(client->source);
	json_object_put(client->reply);
	*client = (struct client){};
}

static void set_reply(struct client *client, json_object *reply)
{
	client->reply = reply;
	client->unsent = json_line(reply);
	client->patience = WAITS_NOT;
	sd_event_source_set_io_events(client->source, EPOLLOUT);
}

static void prepare_reply(struct client *client, int fd)
{
	AUTO_JSON json_object *request = json_tokener_parse(client->request);
	struct ucred peer;
	socklen_t size = sizeof(peer);
	bool from_root = getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && !peer.uid;
	struct server *server = client->server;
	json_object *reply = server->answer(server->context, request, from_root);

	if (server->defers) {
		server->defers = false;
		client->patience = WAITS_FOR_NEXT;
		sd_event_source_set_io_events(client->source, 0);
		return;
	}
	if (!reply) {
		reply = json_object_new_object();
		json_put_text(reply, "error", failure());
	}
	set_reply(client, reply);
}

void server_defer(struct server *server)
{
	server->defers = true;
}

void server_gather_waiting(struct server *server)
{
	for (size_t i = 0; i < MAX_CLIENTS; i++) {
		if (server->clients[i].patience == WAITS_FOR_NEXT)
			server->clients[i].patience = WAITS_FOR_PRESENT;
	}
}

/* A client's text lives in its reply, so each gets a copy. */
void server_answer_waiting(struct server *server, json_object *reply)
{
	for (size_t i = 0; i < MAX_CLIENTS; i++) {
		if (server->clients[i].patience == WAITS_FOR_PRESENT)
			set_reply(&server->clients[i], json_tokener_parse(json_line(reply)));
	}
}

static int on_client(sd_event_source *source, int fd, uint32_t events, void *context)
{
	struct client *client = context;
	size_t room = sizeof(client->request) - 1 - client->received;
	ssize_t moved = client->reply
				? send(fd, client->unsent, strlen(client->unsent), MSG_NOSIGNAL)
				: recv(fd, client->request + client->received, room, 0);

	(void)source, (void)events;
	if (moved < 0 && errno == EAGAIN)
		return 0;
	if (moved <= 0 || client->patience) {
		hang_up(client);
	} else if (client->reply) {
		client->unsent += moved;
		if (!*client->unsent)
			hang_up(client);
	} else {
		client->received += (size_t)moved;
		if (strchr(client->request, '\n'))
			prepare_reply(client, fd);
	}
	return 0;
}

/* With every slot taken, each in turn makes way, so clients that never read lock nobody out. */
static struct client *free_slot(struct server *server)
{
	struct client *client = NULL;

	for (size_t i = 0; i < MAX_CLIENTS; i++) {
		if (!server->clients[i].source)
			return &server->clients[i];
	}
	for (size_t tries = 0; tries < MAX_CLIENTS && (!client || client->patience); tries++)
		client = &server->clients[server->next_client++ % MAX_CLIENTS];
	hang_up(client);
	return client;
}

static int on_connect(sd_event_source *source, int listener, uint32_t events, void *context)
{
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct client *client;

	(void)events;
	if (fd < 0)
		return 0;
	client = free_slot(context);
	client->server = context;
	if (sd_event_add_io(sd_event_source_get_event(source), &client->source, fd, EPOLLIN,
			    on_client, client) < 0) {
		close(fd);
		return 0;
	}
	sd_event_source_set_io_fd_own(client->source, true);
	sd_event_source_set_priority(client->source, SD_EVENT_PRIORITY_IDLE);
	return 0;
}

int server_start(struct server *server, sd_event *loop, const char *path)
{
	AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct sockaddr_un address = address_of(path);
	int err;

	/* Anyone may ask for the status, as anyone may read io.stat. */
	if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) || chmod(path, 0666) ||
	    listen(fd, MAX_CLIENTS))
		return fail_errno("cannot listen on %s", path);
	err = sd_event_add_io(loop, &server->source, fd, EPOLLIN, on_connect, server);
	if (err < 0)
		return fail(err, "cannot listen on %s: %s", path, strerror(-err));
	sd_event_source_set_io_fd_own(server->source, true);
	sd_event_source_set_priority(server->source, SD_EVENT_PRIORITY_IDLE);
	fd = -1; /* NOLINT(clang-analyzer-deadcode.DeadStores): it disarms AUTO_CLOSE */
	return 0;
}

void server_stop(struct server *server)
{
	for (size_t i = 0; i < MAX_CLIENTS; i++)
		hang_up(&server->clients[i]);
	server->source = sd_event_source_disable_unref(server->source);
}

json_object *socket_request(const char *command)
{
	json_object *request = json_object_new_object();

	json_put_text(request, "command", command);
	return request;
}

int socket_ask(const char *path, json_object *request, json_object **reply)
{
	AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	AUTO_FREE char *line = must_format("%s\n", json_line(request));
	bool reloads = strcmp(json_text(request, "command") ?: "", "reload") == 0;
	struct timeval timeout = { .tv_sec = reloads ? RELOAD_TIMEOUT_S : ANSWER_TIMEOUT_S };
	struct sockaddr_un address = address_of(path);

	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) ||
	    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) ||
	    connect(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    send(fd, line, strlen(line), MSG_NOSIGNAL) < 0) {
		int err = fail_errno("cannot reach the daemon at %s", path);

		return err == -ENOENT ? -ECONNREFUSED : err;
	}
	*reply = json_object_from_fd(fd);
	if (!*reply)
		return fail(-ETIMEDOUT, "the daemon did not answer within %jd s",
			    (intmax_t)timeout.tv_sec);
	if (json_text(*reply, "error"))
		return fail(-EPROTO, "%s", json_text(*reply, "error"));
	return 0;
}
