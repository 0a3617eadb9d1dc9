#include "network/netlink.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"

#define OWN_NAMESPACE "/proc/thread-self/ns/net"

/* The most that the kernel puts in one part of a dump. */
#define REPLY_BYTES 32768

void *request_start(struct request *request, uint16_t type, uint16_t flags, size_t header_bytes)
{
	struct nlmsghdr *header;

	*request = (struct request){};
	header = mnl_nlmsg_put_header(request->bytes);
	header->nlmsg_type = type;
	header->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	return mnl_nlmsg_put_extra_header(header, header_bytes);
}

static char *namespace_at(const char *path)
{
	struct stat info = {};

	stat(path, &info);
	return must_format("net:[%ju]", (uintmax_t)info.st_ino);
}

char *namespace_own(void)
{
	return namespace_at(OWN_NAMESPACE);
}

/* A namespace lives while it is mounted or has a process. */
static int open_namespace(const char *namespace)
{
	int fd = -1;
	glob_t paths;

	glob("{/run/netns/*,/run/docker/netns/*,/proc/[0-9]*/ns/net}", GLOB_BRACE | GLOB_NOSORT,
	     NULL, &paths);
	for (size_t i = 0; fd < 0 && i < paths.gl_pathc; i++) {
		AUTO_FREE char *found = namespace_at(paths.gl_pathv[i]);

		if (strcmp(found, namespace) == 0)
			fd = open(paths.gl_pathv[i], O_RDONLY | O_CLOEXEC);
	}
	globfree(&paths);
	errno = ENOENT;
	return fd;
}

/* A socket stays in the namespace that it was made in. */
static struct mnl_socket *open_elsewhere(int bus, const char *namespace)
{
	AUTO_CLOSE int home = open(OWN_NAMESPACE, O_RDONLY | O_CLOEXEC);
	AUTO_CLOSE int there = open_namespace(namespace);
	struct mnl_socket *netlink;

	if (there < 0 || home < 0 || setns(there, CLONE_NEWNET))
		return NULL;
	netlink = mnl_socket_open2(bus, SOCK_CLOEXEC);
	if (setns(home, CLONE_NEWNET))
		abort();
	return netlink;
}

struct mnl_socket *netlink_open(int bus, const char *namespace)
{
	AUTO_FREE char *own = namespace ? namespace_own() : NULL;

	if (namespace && strcmp(namespace, own) != 0)
		return open_elsewhere(bus, namespace);
	return mnl_socket_open2(bus, SOCK_CLOEXEC);
}

/* Both kinds of message that end an answer start with an error number. */
static int on_end(const struct nlmsghdr *reply, void *context)
{
	int error = mnl_nlmsg_get_payload_len(reply) >= sizeof(error)
			    ? *(const int *)mnl_nlmsg_get_payload(reply)
			    : 0;

	(void)context;
	errno = -error;
	return error < 0 ? MNL_CB_ERROR : MNL_CB_STOP;
}

int netlink_ask(struct mnl_socket *netlink, struct request *request, mnl_cb_t on_reply,
		void *context)
{
	mnl_cb_t on_control[] = { [NLMSG_ERROR] = on_end, [NLMSG_DONE] = on_end };
	_Alignas(struct nlmsghdr) char replies[REPLY_BYTES];
	struct nlmsghdr *header = request_header(request);
	ssize_t result = mnl_socket_sendto(netlink, header, header->nlmsg_len);

	while (result > 0) {
		result = mnl_socket_recvfrom(netlink, replies, sizeof(replies));
		if (result > 0)
			result = mnl_cb_run2(replies, (size_t)result, 0, 0, on_reply, context,
					     on_control, ARRAY_SIZE(on_control));
	}
	return result < 0 ? -errno : 0;
}

static const struct nlattr *attribute_among(const char *start, const char *end, uint16_t type)
{
	const struct nlattr *attribute = (const void *)start;

	for (; mnl_attr_ok(attribute, (int)(end - (const char *)attribute));
	     attribute = mnl_attr_next(attribute)) {
		if (mnl_attr_get_type(attribute) == type)
			return attribute;
	}
	return NULL;
}

const struct nlattr *attribute_of(const struct nlmsghdr *reply, size_t header_bytes, uint16_t type)
{
	return attribute_among(mnl_nlmsg_get_payload_offset(reply, header_bytes),
			       mnl_nlmsg_get_payload_tail(reply), type);
}

const struct nlattr *attribute_in(const struct nlattr *nest, uint16_t type)
{
	const char *start = nest ? mnl_attr_get_payload(nest) : NULL;

	return nest ? attribute_among(start, start + mnl_attr_get_payload_len(nest), type) : NULL;
}

uint32_t attribute_number(const struct nlattr *attribute)
{
	return attribute ? mnl_attr_get_u32(attribute) : 0;
}

const char *attribute_text(const struct nlattr *attribute)
{
	return attribute ? mnl_attr_get_str(attribute) : "";
}
