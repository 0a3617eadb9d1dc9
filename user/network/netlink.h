/* Requests to the kernel over netlink, in this or another network namespace. */
#pragma once

#include <libmnl/libmnl.h>

#include "base/base.h"

/* Room for any request that iopace makes. */
struct request {
	_Alignas(struct nlmsghdr) char bytes[512];
};

/* Gives the zeroed header of the family, which follows the request's own. */
void *request_start(struct request *request, uint16_t type, uint16_t flags, size_t header_bytes);

static inline struct nlmsghdr *request_header(struct request *request)
{
	return (struct nlmsghdr *)request->bytes;
}

static inline void auto_netlink(struct mnl_socket **netlink)
{
	if (*netlink)
		mnl_socket_close(*netlink);
}

#define AUTO_NETLINK __attribute__((cleanup(auto_netlink)))

/* As "net:[4026531840]". The caller frees it. */
char *namespace_own(void);

/* namespace may be NULL, for this one. Gives NULL and sets errno, to ENOENT if that is gone. */
struct mnl_socket *netlink_open(int bus, const char *namespace);

/* Calls on_reply, which may be NULL, for each reply. Returns 0 or a negative errno. */
int netlink_ask(struct mnl_socket *netlink, struct request *request, mnl_cb_t on_reply,
		void *context);

/* Both give NULL if there is no such attribute. The nest may be NULL. */
const struct nlattr *attribute_of(const struct nlmsghdr *reply, size_t header_bytes, uint16_t type);
const struct nlattr *attribute_in(const struct nlattr *nest, uint16_t type);

/* 0 and "" for NULL. */
uint32_t attribute_number(const struct nlattr *attribute);
const char *attribute_text(const struct nlattr *attribute);
