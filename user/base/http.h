/* HTTP requests through libcurl. They wait, so they are for a thread other than the loop's. */
#pragma once

#include "base/base.h"

/* Keeps its connection from one request to the next. Start with all zeroes. */
struct http_client {
	void *multi;
};

struct http_request {
	const char *url;
	const char *unix_socket; /* without one, only HTTPS is spoken */
	const char *ca_file;	 /* the only authorities that are trusted */
	const char *token;	 /* may be NULL */
	const char *accept;	 /* may be NULL */
	const char *json_body;	 /* makes it a POST */
	unsigned int timeout_s;	 /* for all of it; 0 for none */
	int interrupt_fd;	 /* once it is readable, the request ends with -EINTR */

	/* Called without bytes when the headers have come, and then for each piece of the body. */
	int (*on_reply)(void *context, int status, const char *bytes, size_t length);
	void *context;
};

struct http_outcome {
	int status; /* 0 if no reply came */
	unsigned int retry_after_s;
};

/* Loads libcurl, which a request otherwise does itself. Any thread may call it. */
int http_load(void);

/* Succeeds if a whole reply came, whatever its status. No proxy is used, and no redirect followed.
 */
int http_perform(struct http_client *client, const struct http_request *request,
		 struct http_outcome *outcome);

void http_close(struct http_client *client);
