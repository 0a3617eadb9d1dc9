#include <string.h>

#include "base/text.h"
#include "resource/neighbours.h"
#include "support.h"
#include "workload/display_name.h"
#include "workload/proc_access.h"

#define WINDOW_NS (UINT64_C(1) << SENDER_WINDOW_BITS)
#define ID "0123456789ab0123456789ab0123456789ab0123456789ab0123456789abcdef"

TEST(a_cgroup_is_called_by_its_guest_or_unit_or_else_its_last_part)
{
	static const char *const cases[][2] = {
		{ "/", "/" },
		{ "/jobs/night/batch", "batch" },
		{ "/user.slice", "user.slice" },
		{ "/system.slice/backup.service", "backup.service" },
		{ "/system.slice/systemd-udevd.service/udev", "systemd-udevd.service" },
		{ "/user.slice/user@1000.service/app.slice/sync.service", "sync.service" },
		{ "/system.slice/docker-" ID ".scope/system.slice/cron.service",
		  "container:0123456789ab" },
		{ "/machine.slice/machine-qemu\\x2d7\\x2dweb.scope/libvirt/emulator",
		  "machine:web" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FREE char *name = cgroup_display_name(cases[i][0], NULL);

		assert_string_equal(name, cases[i][1]);
	}
}

static void assert_path(const struct cgroup_load *load, const char *expected)
{
	AUTO_FREE char *path = cgroup_load_path(load);

	assert_string_equal(path, expected);
}

TEST(a_path_is_put_together_from_the_root_and_says_where_it_is_cut)
{
	assert_path(&(struct cgroup_load){ .path_is_whole = true }, "/");
	assert_path(
		&(struct cgroup_load){ .path = "c\0bb\0a", .path_bytes = 7, .path_is_whole = true },
		"/a/bb/c");
	assert_path(&(struct cgroup_load){ .path = "c\0bb\0cut", .path_bytes = 5 }, "/.../bb/c");
}

TEST(a_rate_covers_two_windows_or_the_time_since_the_first_io)
{
	struct cgroup_load load = { .window = 100,
				    .lately = { { 100, 0 } },
				    .before = { { 200, 0 } } };
	uint64_t now_ns = 100 * WINDOW_NS + WINDOW_NS / 2;

	assert_between(cgroup_load_rate(&load, now_ns).iops, 93, 94);
	assert_between(cgroup_load_rate(&load, now_ns + WINDOW_NS).iops, 31, 32);
	assert_between(cgroup_load_rate(&load, now_ns + 2 * WINDOW_NS).iops, 0, 0);
	load.since_ns = now_ns - 3 * NSEC_PER_SEC / 2;
	assert_between(cgroup_load_rate(&load, now_ns).iops, 199, 201);
	load.since_ns = now_ns - 1;
	assert_between(cgroup_load_rate(&load, now_ns).iops, 300, 300);
}

TEST(io_through_a_mirror_counts_once)
{
	struct cgroup_load load = { .window = 100,
				    .since_ns = 100 * WINDOW_NS,
				    .lately = { { 200, 2 << 20 }, { 100, 1 << 20 } } };

	assert_between(cgroup_load_rate(&load, load.since_ns).iops, 100, 100);
}

TEST(the_main_processes_go_by_their_titles_and_never_by_their_arguments)
{
	struct cgroup_load load = { .processes = {
					    { 1, 10, 0, "cron", "/usr/sbin/cron" },
					    { 2, 50, 0, "tar", "tar --password secret" },
					    { 3, 90, 0, "postgres",
					      "postgres: autovacuum worker  " },
				    } };
	struct processes processes = cgroup_load_processes(&load, 0);

	assert_int_equal(processes.count, 2);
	assert_string_equal(processes.names[0], "postgres: autovacuum worker");
	assert_string_equal(processes.names[1], "tar");

	load.processes[2] = load.processes[1];
	assert_int_equal(cgroup_load_processes(&load, 0).count, 1);
	assert_int_equal(cgroup_load_processes(&load, 100 * NSEC_PER_SEC).count, 0);
}

static void add(struct neighbours *neighbours, int number, double iops)
{
	struct neighbour neighbour = { .iops = iops };

	neighbour.processes.count = 1;
	text_set(neighbour.processes.names[0], PROCESS_NAME_BYTES, "at %g", iops);
	text_set(neighbour.name, sizeof(neighbour.name), "%d", number);
	neighbours_add(neighbours, &neighbour);
}

TEST(the_heaviest_are_kept_in_order_and_one_name_counts_once)
{
	static const char *const expected[MAX_NEIGHBOURS] = { "96", "100", "99", "98", "97" };
	struct neighbours neighbours = {};

	for (int i = 1; i <= 100; i++)
		add(&neighbours, i * 37 % 101, i * 37 % 101);
	add(&neighbours, 96, 5);
	assert_int_equal(neighbours.count, MAX_NEIGHBOURS);
	for (size_t i = 0; i < MAX_NEIGHBOURS; i++)
		assert_string_equal(neighbours.items[i].name, expected[i]);
	assert_string_equal(neighbours.items->processes.names[0], "at 96");

	neighbours_make_room(&neighbours, &(struct neighbour){ .name = "97" });
	assert_int_equal(neighbours.count, MAX_NEIGHBOURS);
	neighbours_make_room(&neighbours, &(struct neighbour){ .name = "1" });
	add(&neighbours, 1, 1);
	assert_string_equal(neighbours.items[MAX_NEIGHBOURS - 1].name, "1");
}

TEST(processes_are_hidden_with_hidepid_or_in_doubt)
{
	put_file("open", "proc /proc proc rw,nosuid 0 0\nproc /jail/proc proc rw,hidepid=2 0 0\n");
	put_file("hidden", "proc /proc proc rw 0 0\nproc /proc proc rw,hidepid=invisible 0 0\n");
	put_file("none", "tmpfs /proc tmpfs rw 0 0\n");
	assert_true(mounts_show_processes("open"));
	assert_false(mounts_show_processes("hidden"));
	assert_false(mounts_show_processes("none"));
	assert_false(mounts_show_processes("absent"));
	assert_false(proc_is_public_to(0));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_cgroup_is_called_by_its_guest_or_unit_or_else_its_last_part),
		cmocka_unit_test(a_path_is_put_together_from_the_root_and_says_where_it_is_cut),
		cmocka_unit_test(a_rate_covers_two_windows_or_the_time_since_the_first_io),
		cmocka_unit_test(io_through_a_mirror_counts_once),
		cmocka_unit_test(
			the_main_processes_go_by_their_titles_and_never_by_their_arguments),
		cmocka_unit_test(the_heaviest_are_kept_in_order_and_one_name_counts_once),
		IN_SCRATCH(processes_are_hidden_with_hidepid_or_in_doubt),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
