#include "api/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#define ANSWER_TIMEOUT_S 5
#define RELOAD_TIMEOUT_S 60
#define ASK_AGAIN_US 50000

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
	sd_event_source_set_io_events(client->source, EPOLLOUT);
}

/* It gives its slot up, so that a slow reload keeps nobody from asking for the status. */
static void make_wait(struct client *client, int fd)
{
	struct server *server = client->server;
	int kept = server->waiter_count < MAX_WAITERS ? fcntl(fd, F_DUPFD_CLOEXEC, 0) : -1;

	if (kept >= 0)
		server->waiter_fds[server->waiter_count++] = kept;
	hang_up(client);
}

static void prepare_reply(struct client *client, int fd)
{
	AUTO_JSON json_object *request = json_tokener_parse(client->request);
	struct ucred peer = { .uid = (uid_t)-1 };
	socklen_t size = sizeof(peer);
	struct server *server = client->server;
	json_object *reply;

	getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size);
	reply = server->answer(server->context, request, &peer);
	if (server->defers) {
		server->defers = false;
		make_wait(client, fd);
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
	server->gathered_count = server->waiter_count;
}

/* The reply is one message, which an empty socket has room for. */
void server_answer_waiting(struct server *server, json_object *reply)
{
	const char *line = json_line(reply);

	for (size_t i = 0; i < server->gathered_count; i++) {
		send(server->waiter_fds[i], line, strlen(line), MSG_NOSIGNAL);
		close(server->waiter_fds[i]);
	}
	server->waiter_count -= server->gathered_count;
	memmove(server->waiter_fds, server->waiter_fds + server->gathered_count,
		server->waiter_count * sizeof(*server->waiter_fds));
	server->gathered_count = 0;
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
	if (moved <= 0) {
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

/* With every slot taken the oldest makes way, so clients that never read lock nobody out. */
static struct client *free_slot(struct server *server)
{
	struct client *oldest = server->clients;

	for (size_t i = 1; i < MAX_CLIENTS; i++) {
		if (server->clients[i].turn < oldest->turn)
			oldest = &server->clients[i];
	}
	hang_up(oldest);
	oldest->turn = ++server->turns;
	return oldest;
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
	    listen(fd, SOMAXCONN))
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
	while (server->waiter_count)
		close(server->waiter_fds[--server->waiter_count]);
	server->source = sd_event_source_disable_unref(server->source);
}

json_object *socket_request(const char *command)
{
	json_object *request = json_object_new_object();

	json_put_text(request, "command", command);
	return request;
}

/* Gives -ECONNRESET if the daemon hangs up before it has answered in full. */
static int ask_once(const char *path, const char *line, time_t timeout_s, json_object **reply)
{
	AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	struct timeval timeout = { .tv_sec = timeout_s };
	struct sockaddr_un address = address_of(path);
	char first;

	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) ||
	    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) ||
	    connect(fd, (struct sockaddr *)&address, sizeof(address))) {
		int err = fail_errno("cannot reach the daemon at %s", path);

		return err == -ENOENT ? -ECONNREFUSED : err;
	}
	send(fd, line, strlen(line), MSG_NOSIGNAL);
	if (recv(fd, &first, 1, MSG_PEEK) < 0 && errno == EAGAIN)
		return fail(-ETIMEDOUT, "the daemon did not answer within %jd s",
			    (intmax_t)timeout_s);
	*reply = json_object_from_fd(fd);
	return *reply ? 0 : -ECONNRESET;
}

/* No request does anything more the second time. */
int socket_ask(const char *path, json_object *request, json_object **reply)
{
	AUTO_FREE char *line = must_format("%s\n", json_line(request));
	bool reloads = strcmp(json_text(request, "command") ?: "", "reload") == 0;
	time_t timeout_s = reloads ? RELOAD_TIMEOUT_S : ANSWER_TIMEOUT_S;
	uint64_t deadline_ns = clock_ns() + (uint64_t)timeout_s * NSEC_PER_SEC;
	int err;

	if (strlen(line) >= MAX_REQUEST_BYTES)
		return fail(-EMSGSIZE, "the request is too long");
	while ((err = ask_once(path, line, timeout_s, reply)) == -ECONNRESET &&
	       clock_ns() < deadline_ns)
		usleep(ASK_AGAIN_US);
	if (err == -ECONNRESET || err == -EAGAIN)
		return fail(-EBUSY, "the daemon is busy with other clients; try again");
	if (!err && json_text(*reply, "error"))
		return fail(-EPROTO, "%s", json_text(*reply, "error"));
	return err;
}
