/*
 * Serves one of the simulator's disk models as an NBD device, from inside the guest.
 *
 * usage: serve_disk /dev/nbdN MODEL [KEY=VALUE...]
 *
 * The keys are those of a scenario's [storage] section, and seed. It keeps what is written only
 * with keep=1, in the guest's memory.
 */
#include <endian.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/nbd.h>
#include <poll.h>
#include <sched.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "config/units.h"
#include "sim/disk.h"

#define SECTOR_BYTES 512UL

/* The protocol's largest request fits, so that neither side waits for the other. */
#define SOCKET_BUFFER_BYTES (32 << 20)

/* The rest of a request's type is flags. */
#define COMMAND_MASK 0xffff

/* That of threaded interrupts: hardware does not wait for the CPU. */
#define PRIORITY 50

struct command {
	struct disk_request request; /* first, since the model hands back only this */
	struct nbd_reply reply;
	uint64_t due_ns;
	TAILQ_ENTRY(command) line;
};

struct server {
	struct disk_settings settings;
	size_t seed, keep;
	int socket;
	char *store;
	struct disk *disk;
	TAILQ_HEAD(commands, command) scheduled; /* the soonest first */
};

static char *data_of(const struct server *server, const struct disk_request *request)
{
	return server->store + (server->keep ? request->offset_bytes : 0);
}

static void schedule(void *context, struct disk_request *request, uint64_t due_ns)
{
	struct server *server = context;
	struct command *command = (struct command *)request;
	struct command *before = TAILQ_LAST(&server->scheduled, commands);

	command->due_ns = due_ns;
	while (before && before->due_ns > due_ns)
		before = TAILQ_PREV(before, commands, line);
	if (before)
		TAILQ_INSERT_AFTER(&server->scheduled, before, command, line);
	else
		TAILQ_INSERT_HEAD(&server->scheduled, command, line);
}

static enum disk_op op_of(uint32_t type)
{
	switch (type) {
	case NBD_CMD_READ:
		return DISK_READ;
	case NBD_CMD_WRITE:
		return DISK_WRITE;
	case NBD_CMD_FLUSH:
		return DISK_FLUSH;
	default:
		errx(1, "unknown command %u", type);
	}
}

/* Returns false once the kernel has disconnected. */
static bool receive(struct server *server)
{
	struct nbd_request header;
	struct command *command;
	struct disk_request *request;
	uint64_t arrived_ns;

	if (recv(server->socket, &header, sizeof(header), MSG_WAITALL) != sizeof(header) ||
	    (be32toh(header.type) & COMMAND_MASK) == NBD_CMD_DISC)
		return false;
	arrived_ns = clock_ns();

	command = must_calloc(1, sizeof(*command));
	command->reply.magic = htobe32(NBD_REPLY_MAGIC);
	memcpy(command->reply.handle, header.handle, sizeof(header.handle));
	request = &command->request;
	request->op = op_of(be32toh(header.type) & COMMAND_MASK);
	request->bytes = be32toh(header.len);
	request->offset_bytes = be64toh(header.from);
	if (request->op == DISK_WRITE && recv(server->socket, data_of(server, request),
					      request->bytes, MSG_WAITALL) != request->bytes)
		errx(1, "a write's data did not arrive");
	disk_submit(server->disk, request, arrived_ns);
	return true;
}

/* Answers what is due, and returns when the next answer is. */
static uint64_t answer(struct server *server, uint64_t now_ns)
{
	struct command *command;

	while ((command = TAILQ_FIRST(&server->scheduled)) && command->due_ns <= now_ns) {
		struct iovec parts[] = {
			{ &command->reply, sizeof(command->reply) },
			{ data_of(server, &command->request), command->request.bytes },
		};

		if (writev(server->socket, parts, command->request.op == DISK_READ ? 2 : 1) < 0)
			err(1, "cannot answer");
		TAILQ_REMOVE(&server->scheduled, command, line);
		free(command);
	}
	return command ? command->due_ns : DISK_NEVER;
}

static bool has_input_before(int socket, uint64_t until_ns)
{
	struct pollfd input = { .fd = socket, .events = POLLIN };
	uint64_t now_ns = clock_ns(), wait_ns = until_ns > now_ns ? until_ns - now_ns : 0;
	struct timespec wait = { (time_t)(wait_ns / NSEC_PER_SEC), (long)(wait_ns % NSEC_PER_SEC) };

	return ppoll(&input, 1, until_ns == DISK_NEVER ? NULL : &wait, NULL) > 0;
}

static void serve(struct server *server)
{
	for (;;) {
		uint64_t now_ns = clock_ns();
		uint64_t work_ns = disk_advance(server->disk, now_ns);
		uint64_t answer_ns = answer(server, now_ns);

		if (has_input_before(server->socket, work_ns < answer_ns ? work_ns : answer_ns) &&
		    !receive(server))
			return;
	}
}

/* Returns our end of the device's socket. A child stays in the kernel for as long as it is in use.
 */
static int attach(const char *path, enum disk_kind kind)
{
	unsigned long flags = NBD_FLAG_HAS_FLAGS | (disk_has_cache(kind) ? NBD_FLAG_SEND_FLUSH : 0);
	AUTO_CLOSE int device = open(path, O_RDWR);
	int sockets[2], buffer_bytes = SOCKET_BUFFER_BYTES;
	pid_t child;

	if (device < 0 || socketpair(AF_UNIX, SOCK_STREAM, 0, sockets))
		err(1, "%s", path);
	for (size_t i = 0; i < ARRAY_SIZE(sockets); i++) {
		if (setsockopt(sockets[i], SOL_SOCKET, SO_SNDBUFFORCE, &buffer_bytes,
			       sizeof(buffer_bytes)))
			err(1, "cannot enlarge the socket's buffer");
	}
	if (ioctl(device, NBD_SET_BLKSIZE, SECTOR_BYTES) ||
	    ioctl(device, NBD_SET_SIZE_BLOCKS, DISK_BYTES / SECTOR_BYTES) ||
	    ioctl(device, NBD_SET_FLAGS, flags) || ioctl(device, NBD_SET_SOCK, sockets[0]))
		err(1, "%s", path);

	child = fork();
	if (child < 0)
		err(1, "fork");
	if (child == 0) {
		close(sockets[1]);
		_exit(ioctl(device, NBD_DO_IT) < 0);
	}
	close(sockets[0]);
	return sockets[1];
}

/* The index of the name, or the first for which there is none. */
static size_t find(const char *(*name_of)(size_t), const char *name)
{
	size_t i = 0;

	while (name_of(i) && strcmp(name_of(i), name) != 0)
		i++;
	return i;
}

static int set(struct server *server, const char *name, const char *value)
{
	size_t key = find(disk_key_name, name);

	if (!value)
		return fail(-EINVAL, "write KEY=VALUE");
	if (strcmp(name, "seed") == 0)
		return parse_count(value, 0, UINT32_MAX, &server->seed);
	if (strcmp(name, "keep") == 0)
		return parse_count(value, 0, 1, &server->keep);
	return disk_key_name(key) ? disk_set(&server->settings, key, value)
				  : fail(-EINVAL, "no such key");
}

static void parse_arguments(struct server *server, int argc, char **argv)
{
	if (argc < 3 || !disk_kind_name(find(disk_kind_name, argv[2])))
		errx(2, "usage: serve_disk /dev/nbdN ssd|hdd|cloud|array [KEY=VALUE...]");
	server->settings.kind = (enum disk_kind)find(disk_kind_name, argv[2]);
	for (int i = 3; i < argc; i++) {
		char *value = argv[i];
		const char *name = strsep(&value, "=");

		if (set(server, name, value))
			errx(2, "%s: %s", name, failure());
	}
	if (disk_check(&server->settings))
		errx(2, "%s", failure());
}

int main(int argc, char **argv)
{
	struct server server = { .seed = 1, .scheduled = TAILQ_HEAD_INITIALIZER(server.scheduled) };

	parse_arguments(&server, argc, argv);
	server.store = mmap(NULL, DISK_BYTES, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (server.store == MAP_FAILED)
		err(1, "cannot map the disk's contents");
	server.socket = attach(argv[1], server.settings.kind);
	if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ .sched_priority = PRIORITY }))
		err(1, "cannot take a real-time priority");

	server.disk = disk_new(&server.settings, server.seed, schedule, &server);
	serve(&server);
	disk_free(server.disk);
	return 0;
}
