/*
 * Each line goes to the control socket's server, on a connection of its own. It gets JSON or
 * nothing, and a manual limit that passes the client's check can be set.
 */
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "api/override.h"
#include "api/socket.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/keys.h"
#include "support.h"

/* Fewer than the places for manual limits, so that none is refused for want of one. */
#define MAX_LINES 8

static char folder[] = "/tmp/iopace-fuzz-XXXXXX";
static struct sockaddr_un address = { .sun_family = AF_UNIX };
static struct server server;
static sd_event *loop;

static json_object *answer(void *context, json_object *request, const struct ucred *peer)
{
	const char *who = json_text(request, "who") ?: "",
		   *limit = json_text(request, "limit") ?: "";
	struct config *config = context;
	json_object *reply;
	const char *name;
	size_t id;
	int err = override_check(who, limit);

	(void)peer;
	REQUIRE(override_set(config, who, limit, &id) == err);
	if (err)
		return NULL;
	name = config->classes[id].name;
	REQUIRE(strlen(name) <= MAX_NAME_BYTES && is_harmless(name));
	REQUIRE(*name || config->classes[id].origin == ORIGIN_SPARE);
	reply = json_object_new_object();
	json_put_text(reply, "note", name);
	return reply;
}

static void stop(void)
{
	unlink(address.sun_path);
	rmdir(folder);
}

static void start(void)
{
	REQUIRE(mkdtemp(folder) && atexit(stop) == 0 && sd_event_new(&loop) >= 0);
	text_set(address.sun_path, sizeof(address.sun_path), "%s/socket", folder);
	server.answer = answer;
	REQUIRE(server_start(&server, loop, address.sun_path) == 0);
}

static void ask(const uint8_t *line, size_t length)
{
	AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	AUTO_JSON json_object *reply = NULL;
	char text[8192] = "";

	REQUIRE(connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0);
	REQUIRE(send(fd, line, length, MSG_NOSIGNAL) == (ssize_t)length &&
		shutdown(fd, SHUT_WR) == 0);
	while (sd_event_run(loop, 0) > 0)
		continue;
	for (size_t i = 0; i < MAX_CLIENTS; i++)
		REQUIRE(!server.clients[i].source);
	if (recv(fd, text, sizeof(text) - 1, 0) <= 0) {
		REQUIRE(line[length - 1] != '\n' || memchr(line, '\0', length) ||
			length >= sizeof(server.clients[0].request));
		return;
	}
	reply = json_tokener_parse(text);
	REQUIRE(json_text(reply, "note") || json_text(reply, "error"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_CONFIG struct config config;

	if (!loop)
		start();
	config_init(&config);
	REQUIRE(config_add_class(&config, "db", 0) == 0 &&
		class_add_who(&config.classes[1], "/db") == 0);
	override_reserve(&config);
	server.context = &config;
	for (size_t lines = 0; size && lines < MAX_LINES; lines++) {
		const uint8_t *end = memchr(data, '\n', size);
		size_t length = end ? (size_t)(end + 1 - data) : size;

		ask(data, length);
		data += length;
		size -= length;
	}
	server.context = NULL;
	return 0;
}
