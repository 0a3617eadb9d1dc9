/*
 * Hides a completion from BPF, as an interrupt can.
 *
 *   DISK=PATH stall_test
 *
 * It must run under an io.max that holds a read of 4 KiB for most of a second.
 */
#include <bpf/bpf.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "base/clock.h"
#include "base/file.h"
#include "device/storage.h"
#include "measure/probe.h"
#include "support.h"

/* It needs the types of the maps. */
#include "block.skel.h"

#define CLASS_ID 1
#define READ_BYTES 4096
#define GLANCE_NS (200 * NSEC_PER_MSEC)

static const char *disk_path;

static void watch(struct probe *probe, const struct device *disk)
{
	struct member_value member = { .class_id = CLASS_ID, .goal_ns = NSEC_PER_MSEC };
	struct stat root;

	assert_int_equal(probe_attach(probe, &(struct config){ .resource_count = 1 }, 1), 0);
	assert_int_equal(stat("/sys/fs/cgroup", &root), 0);
	assert_int_equal(bpf_map_update_elem(probe->members_fd,
					     &(struct member_key){ root.st_ino, 0 }, &member, 0),
			 0);
	assert_int_equal(bpf_map_update_elem(probe->devices_fd, &disk->number,
					     &(struct watched_device){}, 0),
			 0);
	probe_reclassify(probe);
}

static pid_t start_read(void)
{
	static char block[READ_BYTES] __attribute__((aligned(READ_BYTES)));
	pid_t child = fork();

	if (child == 0)
		_exit(read(open(disk_path, O_RDONLY | O_DIRECT), block, READ_BYTES) != READ_BYTES);
	return child;
}

static uint64_t stalled_ns(const struct probe *probe)
{
	uint64_t now_ns = clock_ns();

	return now_ns - probe_earliest_ns(probe, 0, CLASS_ID, 0, now_ns);
}

static uint64_t in_flight_ios(const struct probe *probe, const struct device *disk)
{
	struct stats_key key = { disk->number, CLASS_ID, IO_READ };
	struct stats_value totals = {};

	assert_int_equal(bpf_map_lookup_elem(probe->stats_fd, &key, &totals), 0);
	return (uint64_t)totals.in_flight_ios;
}

TEST(only_what_the_kernel_still_has_is_a_stall)
{
	struct storage storage = {};
	struct probe probe = {};
	pid_t reader;

	disk_path = getenv("DISK");
	assert_int_equal(storage_find(disk_path, &storage), 0);
	watch(&probe, storage.devices);
	bpf_link__destroy(probe.skeleton->links.on_request_complete);
	probe.skeleton->links.on_request_complete = NULL;

	reader = start_read();
	usleep(GLANCE_NS / NSEC_PER_USEC);
	assert_int_equal(file_number(storage.devices->folder, "inflight"), 0);
	assert_in_range(stalled_ns(&probe), GLANCE_NS / 2, 2 * GLANCE_NS);

	assert_int_equal(waitpid(reader, NULL, 0), reader);
	assert_int_equal(in_flight_ios(&probe, storage.devices), 1);
	assert_int_equal(stalled_ns(&probe), 0);
	assert_int_equal(in_flight_ios(&probe, storage.devices), 0);
	probe_detach(&probe);
	storage_free(&storage);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_what_the_kernel_still_has_is_a_stall),
	};

	if (!getenv("IOPACE_VM")) {
		fputs("this runs only under tools/vm\n", stderr);
		return EXIT_FAILURE;
	}
	return cmocka_run_group_tests(tests, NULL, NULL);
}
