#include "base/http.h"

/* Its checks are macros with the names of the functions. */
#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "base/failure.h"
#include "base/library.h"
#include "base/memory.h"

#undef curl_easy_getinfo
#undef curl_easy_setopt

#define CONNECT_TIMEOUT_S 10L

/* With the kernel's nine probes, a server that has vanished is noticed within half a minute. */
#define KEEPALIVE_IDLE_S 10L
#define KEEPALIVE_INTERVAL_S 2L

/* libcurl wakes sooner when it has a timeout of its own. */
#define POLL_MS 60000

#define MAX_RETRY_AFTER_S 3600

#define FUNCTIONS(F)                                                                               \
	F(curl_easy_cleanup)                                                                       \
	F(curl_easy_getinfo)                                                                       \
	F(curl_easy_init)                                                                          \
	F(curl_easy_setopt)                                                                        \
	F(curl_easy_strerror)                                                                      \
	F(curl_global_init)                                                                        \
	F(curl_multi_add_handle)                                                                   \
	F(curl_multi_cleanup)                                                                      \
	F(curl_multi_info_read)                                                                    \
	F(curl_multi_init)                                                                         \
	F(curl_multi_perform)                                                                      \
	F(curl_multi_poll)                                                                         \
	F(curl_multi_remove_handle)                                                                \
	F(curl_slist_append)                                                                       \
	F(curl_slist_free_all)

static struct {
	FUNCTIONS(LIBRARY_FIELD)
} curl;

struct transfer {
	const struct http_request *request;
	CURL *easy;
	struct curl_slist *headers;
	int status;
	int err; /* of on_reply() */
	char error[CURL_ERROR_SIZE];
};

int http_load(void)
{
	static const char *const names[] = { FUNCTIONS(LIBRARY_NAME) NULL };
	static struct library library = { .file = "libcurl.so.4", .names = names, .table = &curl };
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	static bool is_ready;
	int err;

	pthread_mutex_lock(&lock);
	err = library_load(&library);
	if (!err && !is_ready && curl.curl_global_init(CURL_GLOBAL_DEFAULT))
		err = fail(-ELIBBAD, "libcurl cannot start");
	is_ready = !err;
	pthread_mutex_unlock(&lock);
	return err;
}

static size_t pass_on(struct transfer *transfer, const char *bytes, size_t length)
{
	const struct http_request *request = transfer->request;

	transfer->err = request->on_reply(request->context, transfer->status, bytes, length);
	return transfer->err ? 0 : length;
}

/* An empty line ends the headers, of the reply and of any interim one before it. */
static size_t on_header(const char *line, size_t size, size_t length, void *context)
{
	struct transfer *transfer = context;
	long status = 0;

	(void)size;
	if (transfer->status || !length || (*line != '\r' && *line != '\n'))
		return length;
	curl.curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &status);
	if (status < 200)
		return length;
	transfer->status = (int)status;
	pass_on(transfer, "", 0);
	return transfer->err ? 0 : length;
}

static size_t on_body(const char *bytes, size_t size, size_t length, void *transfer)
{
	(void)size;
	return pass_on(transfer, bytes, length);
}

static void add_header(struct transfer *transfer, const char *start, const char *value)
{
	AUTO_FREE char *line = value ? must_format("%s%s", start, value) : NULL;

	if (line)
		transfer->headers =
			curl.curl_slist_append(transfer->headers, line) ?: transfer->headers;
}

#define SET(option, value) curl.curl_easy_setopt(transfer->easy, CURLOPT_##option, value)

static int set_options(struct transfer *transfer)
{
	const struct http_request *request = transfer->request;

	add_header(transfer, "Authorization: Bearer ", request->token);
	add_header(transfer, "Accept: ", request->accept);
	add_header(transfer, "Content-Type: ", request->json_body ? "application/json" : NULL);
	SET(HTTPHEADER, transfer->headers);
	SET(USERAGENT, "iopace/" IOPACE_VERSION);
	SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
	SET(NOSIGNAL, 1L);
	SET(CONNECTTIMEOUT, CONNECT_TIMEOUT_S);
	SET(TIMEOUT, (long)request->timeout_s);
	SET(ERRORBUFFER, transfer->error);
	SET(HEADERFUNCTION, on_header);
	SET(HEADERDATA, transfer);
	SET(WRITEFUNCTION, on_body);
	SET(WRITEDATA, transfer);
	if (request->json_body)
		SET(POSTFIELDS, request->json_body);
	if (SET(URL, request->url) || SET(PROXY, ""))
		return -EINVAL;
	if (request->unix_socket)
		return SET(UNIX_SOCKET_PATH, request->unix_socket) ? -EINVAL : 0;
	SET(TCP_KEEPALIVE, 1L);
	SET(TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
	SET(TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
	SET(CAPATH, NULL);

	/* A cached authority would outlive a change of its file. */
	SET(CA_CACHE_TIMEOUT, 0L);
	return SET(PROTOCOLS_STR, "https") || SET(CAINFO, request->ca_file) ? -EINVAL : 0;
}

static int await_end(CURLM *multi, struct transfer *transfer)
{
	const CURLMsg *end;
	int running;

	for (;;) {
		struct curl_waitfd interrupt = { transfer->request->interrupt_fd, CURL_WAIT_POLLIN,
						 0 };

		if (curl.curl_multi_perform(multi, &running))
			return fail(-ECOMM, "libcurl has failed");
		end = curl.curl_multi_info_read(multi, &running);
		if (end)
			break;
		if (curl.curl_multi_poll(multi, &interrupt, 1, POLL_MS, NULL))
			return fail(-ECOMM, "libcurl has failed");
		if (interrupt.revents)
			return fail(-EINTR, "the request was interrupted");
	}
	if (transfer->err || end->data.result == CURLE_OK)
		return transfer->err;
	return fail(-ECOMM, "%s",
		    *transfer->error ? transfer->error : curl.curl_easy_strerror(end->data.result));
}

int http_perform(struct http_client *client, const struct http_request *request,
		 struct http_outcome *outcome)
{
	struct transfer transfer = { .request = request };
	curl_off_t retry_after_s = 0;
	int err = http_load();

	*outcome = (struct http_outcome){};
	if (err)
		return err;
	client->multi = client->multi ?: curl.curl_multi_init();
	transfer.easy = curl.curl_easy_init();
	if (!client->multi || !transfer.easy || set_options(&transfer) ||
	    curl.curl_multi_add_handle(client->multi, transfer.easy)) {
		err = fail(-EINVAL, "libcurl refuses the request; it must be 7.85 or newer");
	} else {
		err = await_end(client->multi, &transfer);
		curl.curl_easy_getinfo(transfer.easy, CURLINFO_RETRY_AFTER, &retry_after_s);
		curl.curl_multi_remove_handle(client->multi, transfer.easy);
	}
	outcome->status = transfer.status;
	outcome->retry_after_s = (unsigned int)clamp((double)retry_after_s, 0, MAX_RETRY_AFTER_S);
	curl.curl_easy_cleanup(transfer.easy);
	curl.curl_slist_free_all(transfer.headers);
	return err;
}

void http_close(struct http_client *client)
{
	if (client->multi)
		curl.curl_multi_cleanup(client->multi);
	client->multi = NULL;
}
