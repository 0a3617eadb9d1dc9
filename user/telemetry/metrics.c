#include "telemetry/metrics.h"

#include <errno.h>
#include <microhttpd.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"
#include "base/library.h"
#include "base/log.h"

#define MAX_CONNECTIONS 64U

/* Prometheus gives a scrape this long by default. */
#define IDLE_TIMEOUT_S 10U

/* However many ask, the loop makes the page at most this often. */
#define PAGE_LIFE_NS (250 * NSEC_PER_MSEC)

#define TIMER_ACCURACY_US 1000

#define FUNCTIONS(F)                                                                               \
	F(MHD_add_response_header)                                                                 \
	F(MHD_create_response_from_buffer)                                                         \
	F(MHD_destroy_response)                                                                    \
	F(MHD_get_daemon_info)                                                                     \
	F(MHD_get_timeout)                                                                         \
	F(MHD_queue_response)                                                                      \
	F(MHD_run)                                                                                 \
	F(MHD_start_daemon)                                                                        \
	F(MHD_stop_daemon)

static struct {
	FUNCTIONS(LIBRARY_FIELD)
} http;

int metrics_load(const struct listen_address *address)
{
	static const char *const names[] = { FUNCTIONS(LIBRARY_NAME) NULL };
	static struct library library = { .file = "libmicrohttpd.so.12",
					  .names = names,
					  .table = &http };

	return address->address_bytes ? library_load(&library) : 0;
}

static void drop_page(struct metrics *metrics)
{
	if (metrics->page)
		http.MHD_destroy_response(metrics->page);
	metrics->page = NULL;
}

static struct MHD_Response *page_of(struct metrics *metrics)
{
	char *text = NULL;
	size_t length;
	FILE *out;

	if (metrics->page && clock_ns() - metrics->page_ns < PAGE_LIFE_NS)
		return metrics->page;
	drop_page(metrics);
	out = open_memstream(&text, &length);
	if (!out)
		return NULL;
	metrics->health.recursion_misses = probe_recursion_misses(metrics->probe);
	if (metrics->add_health)
		metrics->add_health(metrics->context, &metrics->health);
	metrics_write(&metrics->counters, &metrics->health, out);
	if (fclose(out) == 0)
		metrics->page =
			http.MHD_create_response_from_buffer(length, text, MHD_RESPMEM_MUST_FREE);
	if (metrics->page)
		http.MHD_add_response_header(metrics->page, MHD_HTTP_HEADER_CONTENT_TYPE,
					     "text/plain; version=0.0.4; charset=utf-8");
	else
		free(text);
	metrics->page_ns = clock_ns();
	return metrics->page;
}

static enum MHD_Result answer_briefly(struct MHD_Connection *connection, unsigned int status)
{
	static char text[] = "iopace answers GET /metrics\n";
	struct MHD_Response *response =
		http.MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_PERSISTENT);
	enum MHD_Result result;

	if (!response)
		return MHD_NO;
	http.MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
	result = http.MHD_queue_response(connection, status, response);
	http.MHD_destroy_response(response);
	return result;
}

static enum MHD_Result answer(void *metrics, struct MHD_Connection *connection, const char *url,
			      const char *method, const char *version, const char *upload,
			      size_t *upload_bytes, void **state)
{
	bool is_probe = strcmp(url, "/healthz") == 0;
	struct MHD_Response *page;

	(void)version, (void)upload, (void)upload_bytes, (void)state;
	if (!is_probe && strcmp(url, "/metrics") != 0)
		return answer_briefly(connection, MHD_HTTP_NOT_FOUND);
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return answer_briefly(connection, MHD_HTTP_METHOD_NOT_ALLOWED);

	/* The loop itself answers, so any answer shows that it runs. */
	if (is_probe)
		return answer_briefly(connection, MHD_HTTP_OK);
	page = page_of(metrics);
	return page ? http.MHD_queue_response(connection, MHD_HTTP_OK, page) : MHD_NO;
}

static unsigned int connections_of(const struct metrics *metrics)
{
	return http.MHD_get_daemon_info(metrics->server, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)
		->num_connections;
}

/* At its limit the library stops listening, and starts again only in the round after a close. */
static int serve(struct metrics *metrics)
{
	MHD_UNSIGNED_LONG_LONG wait_ms;
	unsigned int before;

	do {
		before = metrics->connections;
		http.MHD_run(metrics->server);
		metrics->connections = connections_of(metrics);
	} while (metrics->connections < before);
	if (http.MHD_get_timeout(metrics->server, &wait_ms) == MHD_YES) {
		sd_event_source_set_time_relative(metrics->timer, wait_ms * 1000);
		sd_event_source_set_enabled(metrics->timer, SD_EVENT_ONESHOT);
	}
	return 0;
}

static int on_input(sd_event_source *source, int fd, uint32_t events, void *metrics)
{
	(void)source, (void)fd, (void)events;
	return serve(metrics);
}

static int on_timer(sd_event_source *source, uint64_t due_us, void *metrics)
{
	(void)source, (void)due_us;
	return serve(metrics);
}

static int open_listener(const struct listen_address *address)
{
	int fd = socket(address->address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
			0);
	int err;

	if (fd >= 0 && !setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) &&
	    !bind(fd, &address->address.any, address->address_bytes) &&
	    !listen(fd, MAX_CONNECTIONS))
		return fd;
	err = fail_errno("cannot serve the metrics at %s", address->text);
	auto_close(&fd);
	return err;
}

static void close_server(struct metrics *metrics)
{
	metrics->input = sd_event_source_disable_unref(metrics->input);
	metrics->timer = sd_event_source_disable_unref(metrics->timer);
	if (metrics->server)
		http.MHD_stop_daemon(metrics->server);
	metrics->server = NULL;
	metrics->address = (struct listen_address){};
}

/* Its sources come after all others, so that no flood of requests delays a period. */
static int join_loop(struct metrics *metrics)
{
	int fd = http.MHD_get_daemon_info(metrics->server, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
	int err = sd_event_add_io(metrics->loop, &metrics->input, fd, EPOLLIN, on_input, metrics);

	if (err >= 0)
		err = sd_event_add_time(metrics->loop, &metrics->timer, CLOCK_MONOTONIC, 0,
					TIMER_ACCURACY_US, on_timer, metrics);
	if (err < 0)
		return err;
	sd_event_source_set_priority(metrics->input, SD_EVENT_PRIORITY_IDLE);
	sd_event_source_set_priority(metrics->timer, SD_EVENT_PRIORITY_IDLE);
	return 0;
}

/* In place of the present one, which stays if the address cannot be had. */
static int open_server(struct metrics *metrics, const struct listen_address *address)
{
	int listener = metrics_load(address) ?: open_listener(address), err;

	if (listener < 0)
		return listener;
	close_server(metrics);
	metrics->server = http.MHD_start_daemon(
		MHD_USE_EPOLL, 0, NULL, NULL, answer, metrics, MHD_OPTION_LISTEN_SOCKET, listener,
		MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS, MHD_OPTION_CONNECTION_TIMEOUT,
		IDLE_TIMEOUT_S, MHD_OPTION_END);
	err = metrics->server ? join_loop(metrics) : -ENOMEM;
	if (err) {
		close_server(metrics);
		return fail(err, "cannot start the metrics' server: %s", strerror(-err));
	}
	metrics->address = *address;
	return 0;
}

void metrics_init(struct metrics *metrics, sd_event *loop, const struct resource_list *resources,
		  const struct probe *probe)
{
	*metrics = (struct metrics){
		.loop = loop,
		.probe = probe,
		.counters = { .resources = resources },
		.health = { .started_s = (double)time(NULL) },
	};
}

int metrics_listen(struct metrics *metrics, const struct listen_address *address)
{
	struct listen_address before = metrics->address;
	int err;

	if (strcmp(address->text, before.text) == 0)
		return 0;
	if (!address->address_bytes) {
		close_server(metrics);
		return 0;
	}
	err = open_server(metrics, address);

	/* From 127.0.0.1 to all addresses, say, its own socket is in the way. */
	if (err != -EADDRINUSE || !metrics->server ||
	    before.address.v4.sin_port != address->address.v4.sin_port)
		return err;
	close_server(metrics);
	err = open_server(metrics, address);
	if (err)
		open_server(metrics, &before);
	return err;
}

void metrics_period(struct metrics *metrics, const struct snapshot *resource)
{
	metrics->health.periods++;
	if (metrics->server)
		counters_add(&metrics->counters, resource);
}

void metrics_reloaded(struct metrics *metrics, bool worked)
{
	metrics->health.reload_failed = !worked;
	drop_page(metrics);
}

void metrics_stop(struct metrics *metrics)
{
	close_server(metrics);
	drop_page(metrics);
	counters_free(&metrics->counters);
}
