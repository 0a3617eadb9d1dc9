/*
 * An event only says that it is time to list the containers again. The first list is taken once the
 * stream of events is open, so no change falls between the two.
 */
#include "workload/engine.h"

#include <errno.h>
#include <string.h>

#include "base/failure.h"
#include "base/http.h"
#include "base/text.h"

#define LIST_TIMEOUT_S 30

/* Without a version in the path, each engine takes its newest. These two calls have not changed. */
#define LIST_URL "http://localhost/containers/json?all=1"

/* {"type":["container"],"event":["create","start","rename"]}, for health checks make events too. */
#define EVENTS_URL                                                                                 \
	"http://localhost/events?filters=%7B%22type%22:%5B%22container%22%5D,"                     \
	"%22event%22:%5B%22create%22,%22start%22,%22rename%22%5D%7D"

struct engine {
	struct name_source *source;
	const char *socket_path;
	struct http_client lists;
};

/* Docker puts a slash first, and also lists a link's alias, as /web/db. */
static int on_value(void *context, const char *path, const char *text)
{
	struct container_list *list = context;
	const char *name = text + (*text == '/');

	if (strcmp(path, ".Id") == 0)
		text_set(list->id, sizeof(list->id), "%s", text);
	else if (strcmp(path, ".Names") == 0 && is_container_name(name))
		text_set(list->name, sizeof(list->name), "%s", name);
	return 0;
}

static int on_object_end(void *context, const char *path)
{
	struct container_list *list = context;

	if (*path)
		return 0;
	if (strlen(list->id) != CONTAINER_ID_DIGITS)
		return fail(-EBADMSG, "the reply is not a list of containers");
	if (list->names.count == MAX_CONTAINERS)
		return fail(-E2BIG, "more than the limit of %d containers", MAX_CONTAINERS);
	if (*list->name)
		guest_names_add(&list->names, GUEST_CONTAINER, list->id, list->name);
	list->id[0] = list->name[0] = '\0';
	json_stream_end_record(&list->stream);
	return 0;
}

void container_list_init(struct container_list *list)
{
	static const struct json_handlers handlers = { on_value, on_object_end };

	*list = (struct container_list){ .stream = { .handlers = &handlers,
						     .context = list,
						     .max_record_bytes = MAX_CONTAINER_BYTES } };
}

static int check_status(int status)
{
	return status == 200 ? 0 : fail(-ECOMM, "the engine answers %d", status);
}

static int on_list(void *stream, int status, const char *bytes, size_t length)
{
	return check_status(status) ?: json_stream_feed(stream, bytes, length);
}

static int list_containers(struct engine *engine)
{
	struct container_list list;
	const struct http_request request = {
		.url = LIST_URL,
		.unix_socket = engine->socket_path,
		.timeout_s = LIST_TIMEOUT_S,
		.interrupt_fd = engine->source->thread.interrupt_fd,
		.on_reply = on_list,
		.context = &list.stream,
	};
	struct http_outcome outcome;
	int err;

	container_list_init(&list);
	err = http_perform(&engine->lists, &request, &outcome);
	if (!err && !json_stream_is_between_documents(&list.stream))
		err = fail(-EBADMSG, "the reply is cut short");
	if (!err)
		name_source_publish(engine->source, &list.names);
	guest_names_free(&list.names);
	return err;
}

/* Podman may be set up to keep no events. Its containers are then listed at each new try. */
static int on_events(void *engine, int status, const char *bytes, size_t length)
{
	(void)bytes, (void)length;
	return list_containers(engine) ?: check_status(status);
}

int engine_follow(struct name_source *source, const char *socket_path)
{
	struct engine engine = { source, socket_path, {} };
	const struct http_request request = {
		.url = EVENTS_URL,
		.unix_socket = socket_path,
		.interrupt_fd = source->thread.interrupt_fd,
		.on_reply = on_events,
		.context = &engine,
	};
	struct http_client events = {};
	struct http_outcome outcome;
	int err;

	if (access(socket_path, F_OK))
		return fail_errno("cannot use the socket");
	err = http_perform(&events, &request, &outcome);
	http_close(&events);
	http_close(&engine.lists);
	return err;
}
