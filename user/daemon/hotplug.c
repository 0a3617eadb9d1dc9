/* It listens to the kernel itself, since udev does not run everywhere. */
#include "daemon/hotplug.h"

#include <errno.h>
#include <linux/netlink.h>
#include <string.h>
#include <sys/socket.h>

#include "base/log.h"

#define KERNEL_GROUP 1

/* The kernel's UEVENT_BUFFER_SIZE, and a header. */
#define EVENT_BYTES 4096

static int on_event(sd_event_source *source, int fd, uint32_t events, void *context)
{
	static const char subsystem[] = "SUBSYSTEM=block";
	const struct hotplug *hotplug = context;
	char event[EVENT_BYTES];
	ssize_t length = recv(fd, event, sizeof(event), 0);

	(void)source, (void)events;
	if (length < 0 ? errno == ENOBUFS
		       : memmem(event, (size_t)length, subsystem, sizeof(subsystem)) != NULL)
		hotplug->on_change(hotplug->context);
	return 0;
}

int hotplug_start(struct hotplug *hotplug, sd_event *loop)
{
	struct sockaddr_nl address = { .nl_family = AF_NETLINK, .nl_groups = KERNEL_GROUP };
	int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
			NETLINK_KOBJECT_UEVENT);
	int err = fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address))
			  ? -errno
			  : sd_event_add_io(loop, &hotplug->source, fd, EPOLLIN, on_event, hotplug);

	if (err < 0) {
		auto_close(&fd);
		return fail(err, "cannot listen for disks that come and go: %s", strerror(-err));
	}
	sd_event_source_set_io_fd_own(hotplug->source, true);
	return 0;
}

void hotplug_stop(struct hotplug *hotplug)
{
	hotplug->source = sd_event_source_disable_unref(hotplug->source);
}
