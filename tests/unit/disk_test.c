#include "sim/disk.h"

#include <errno.h>
#include <string.h>

#include "base/memory.h"
#include "base/random.h"
#include "support.h"

#define KIB 1024U
#define MIB (1024 * KIB)
#define PAGE_BYTES 4096U
#define MAX_CALLS 64

/* Keeps a number of requests outstanding. */
struct load {
	enum disk_op op;
	uint32_t bytes;
	size_t depth;
	bool sequential;
	uint64_t think_ns, slow_ns;

	uint64_t next_bytes;
	double ios, slow_ios, total_ns;
};

struct call {
	struct disk_request
		*request; /* on the heap until it is due, so that ASan sees a late use */
	struct load *load;
	uint64_t sent_ns, due_ns;
};

struct rig {
	struct disk *disk;
	struct random random;
	struct call calls[MAX_CALLS];
	size_t count;
	uint64_t now_ns;
};

static size_t key_named(const char *name)
{
	size_t key = 0;

	while (disk_key_name(key) && strcmp(disk_key_name(key), name) != 0)
		key++;
	assert_non_null(disk_key_name(key));
	return key;
}

/* From text such as "dies=2 program=3ms". */
static struct disk_settings settings_of(enum disk_kind kind, const char *text)
{
	AUTO_FREE char *copy = must_strdup(text);
	struct disk_settings settings = { .kind = kind };
	char *rest = *copy ? copy : NULL;

	while (rest) {
		size_t key = key_named(strsep(&rest, "="));

		assert_int_equal(disk_set(&settings, key, strsep(&rest, " ")), 0);
	}
	return settings;
}

static void schedule(void *context, struct disk_request *request, uint64_t due_ns)
{
	struct rig *rig = context;
	struct call *call = rig->calls;

	while (call->request != request)
		call++;
	assert_true(call->due_ns == DISK_NEVER && due_ns > rig->now_ns);
	call->due_ns = due_ns;
}

static void rig_open(struct rig *rig, enum disk_kind kind, const char *text, uint64_t seed)
{
	struct disk_settings settings = settings_of(kind, text);

	assert_int_equal(disk_check(&settings), 0);
	*rig = (struct rig){ .random = random_seeded(0) };
	rig->disk = disk_new(&settings, seed, schedule, rig);
}

static void send_request(struct rig *rig, struct call *call)
{
	struct load *load = call->load;
	uint64_t places = DISK_BYTES / PAGE_BYTES;

	if (!load->sequential)
		load->next_bytes =
			(uint64_t)(random_uniform(&rig->random) * (double)places) * PAGE_BYTES;
	call->request = must_calloc(1, sizeof(*call->request));
	*call->request = (struct disk_request){ .op = load->op,
						.bytes = load->bytes,
						.offset_bytes = load->next_bytes };
	load->next_bytes += load->bytes;
	call->sent_ns = rig->now_ns;
	call->due_ns = DISK_NEVER;
	disk_submit(rig->disk, call->request, rig->now_ns);
}

static void complete(struct rig *rig, struct call *call, uint64_t end_ns)
{
	struct load *load = call->load;
	uint64_t took_ns = rig->now_ns - call->sent_ns;

	load->ios++;
	load->total_ns += (double)took_ns;
	load->slow_ios += took_ns > load->slow_ns;
	free(call->request);
	call->request = NULL;
	call->due_ns =
		rig->now_ns + load->think_ns < end_ns ? rig->now_ns + load->think_ns : DISK_NEVER;
}

/* The loads send for so long, and all that they sent must end. The second may be NULL. */
static void run(struct rig *rig, double duration_s, struct load *first, struct load *second)
{
	uint64_t end_ns = rig->now_ns + (uint64_t)(duration_s * NSEC_PER_SEC);
	struct call *end = rig->calls;

	for (size_t i = 0; i < first->depth + (second ? second->depth : 0); i++)
		*end++ = (struct call){ .load = i < first->depth ? first : second,
					.due_ns = rig->now_ns };
	for (;;) {
		uint64_t next_ns;
		bool is_done = true;

		for (struct call *call = rig->calls; call < end; call++) {
			if (call->due_ns <= rig->now_ns && call->request)
				complete(rig, call, end_ns);
			if (call->due_ns <= rig->now_ns)
				send_request(rig, call);
		}
		next_ns = disk_advance(rig->disk, rig->now_ns);
		for (struct call *call = rig->calls; call < end; call++) {
			is_done &= !call->request && call->due_ns == DISK_NEVER;
			next_ns = call->due_ns < next_ns ? call->due_ns : next_ns;
		}
		if (is_done)
			return;
		assert_true(next_ns > rig->now_ns && next_ns != DISK_NEVER);
		rig->now_ns = next_ns;
	}
}

static double mean_ms(const struct load *load)
{
	return load->total_ns / load->ios / NSEC_PER_MSEC;
}

static struct load reads(size_t depth)
{
	return (struct load){ .op = DISK_READ, .bytes = 4 * KIB, .depth = depth };
}

static struct load writes(size_t depth, uint32_t bytes)
{
	return (struct load){ .op = DISK_WRITE, .bytes = bytes, .depth = depth };
}

/* The load as it is after running alone on a new disk. */
static struct load alone(enum disk_kind kind, const char *text, double duration_s, struct load load)
{
	struct rig rig;

	rig_open(&rig, kind, text, 1);
	run(&rig, duration_s, &load, NULL);
	disk_free(rig.disk);
	return load;
}

TEST(an_ssd_ends_writes_at_once_and_delays_reads_instead)
{
	struct load idle = alone(DISK_SSD, "", 1, reads(1)), db = reads(1);
	struct load batch = writes(1, 128 * KIB);
	struct rig rig;

	db.think_ns = batch.think_ns = 3 * NSEC_PER_MSEC;
	rig_open(&rig, DISK_SSD, "", 1);
	run(&rig, 10, &db, &batch);
	assert_between(mean_ms(&idle), 0.49, 0.52);
	assert_between(mean_ms(&batch), 0.4, 0.5);
	assert_between(mean_ms(&db), 1.5, 4);
	disk_free(rig.disk);
}

/* Four dies program 64 KiB in 4 ms each, and spend 4% of their time on erases. */
TEST(an_ssd_sustains_what_it_programs_and_less_of_small_writes)
{
	struct load large = alone(DISK_SSD, "buffer=1MiB", 10, writes(8, 128 * KIB));
	struct load small = alone(DISK_SSD, "buffer=1MiB", 10, writes(8, 4 * KIB));

	assert_between(large.ios * large.bytes / 10, 61e6, 64e6);
	assert_between(small.ios * small.bytes / 10, 61e6 / 3, 64e6 / 3);
}

TEST(a_write_larger_than_the_buffer_waits_for_the_dies)
{
	struct load load = alone(DISK_SSD, "buffer=256KiB", 5, writes(1, 4 * MIB + 512));

	assert_between(mean_ms(&load), 60, 80);
}

TEST(a_flush_waits_for_the_buffer_even_for_part_of_a_page)
{
	static const struct {
		uint32_t bytes;
		double low_ms, high_ms;
	} cases[] = { { 0, 0.1, 0.2 }, { 4 * KIB, 2.5, 6 }, { 4 * MIB, 45, 65 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct load write = writes(1, cases[i].bytes),
			    flush = { .op = DISK_FLUSH, .depth = 1 };
		struct rig rig;

		rig_open(&rig, DISK_SSD, "", 1);
		run(&rig, 0, &write, NULL);
		run(&rig, 0, &flush, NULL);
		assert_between(mean_ms(&flush), cases[i].low_ms, cases[i].high_ms);
		disk_free(rig.disk);
	}
}

TEST(only_an_ssd_has_anything_to_flush)
{
	for (enum disk_kind kind = 0; kind < DISK_KINDS; kind++) {
		struct load flush =
			alone(kind, "", 0, (struct load){ .op = DISK_FLUSH, .depth = 1 });

		assert_int_equal(disk_has_cache(kind), kind == DISK_SSD);
		assert_between(mean_ms(&flush), 0.1, 0.2);
	}
}

TEST(a_stream_starves_random_reads_for_as_long_as_a_hard_disk_has_patience)
{
	struct load db = reads(1), stream = reads(4);
	struct rig rig;

	db.think_ns = 50 * NSEC_PER_MSEC;
	stream.bytes = 256 * KIB;
	stream.sequential = true;
	rig_open(&rig, DISK_HDD, "patience=300ms", 1);
	run(&rig, 30, &db, &stream);
	assert_between(mean_ms(&db), 280, 330);
	assert_between(stream.ios * stream.bytes / 30, 85e6, 100e6);
	disk_free(rig.disk);
}

/* The mean seek takes 7.2 ms, and half a turn 4.2 ms. */
TEST(a_hard_disk_gains_from_a_queue)
{
	struct load one = alone(DISK_HDD, "", 20, reads(1)),
		    many = alone(DISK_HDD, "", 20, reads(32));

	assert_between(mean_ms(&one), 11, 11.8);
	assert_between(many.ios / one.ios, 2, 3);
}

TEST(a_cloud_volume_is_quick_until_its_bucket_runs_dry)
{
	struct load burst = reads(32), steady = reads(32);
	struct rig rig;

	rig_open(&rig, DISK_CLOUD, "iops=300 bucket=2s", 1);
	run(&rig, 0.01, &burst, NULL);
	run(&rig, 20, &steady, NULL);
	assert_between(mean_ms(&burst), 0.7, 0.85);
	assert_between(mean_ms(&steady), 95, 110);
	assert_between(burst.ios + steady.ios, 22 * 300, 22 * 300 + 40);
	disk_free(rig.disk);
}

TEST(a_cloud_volume_counts_bytes_and_large_requests_too)
{
	assert_between(alone(DISK_CLOUD, "throughput=10MB/s bucket=0s", 10, writes(4, MIB)).ios, 95,
		       100);
	assert_between(alone(DISK_CLOUD, "iops=100 bucket=0s", 10, writes(4, MIB)).ios, 250, 255);
}

TEST(an_idle_cloud_volume_has_outliers)
{
	struct load load = reads(1);

	load.slow_ns = 3 * NSEC_PER_MSEC;
	load = alone(DISK_CLOUD, "outliers=1%", 20, load);
	assert_between(load.slow_ios / load.ios, 0.008, 0.012);
}

TEST(an_array_has_hits_and_service_times_that_vary_about_their_mean)
{
	struct load load = reads(1), cached, uncached;

	load.slow_ns = NSEC_PER_MSEC / 2;
	cached = alone(DISK_ARRAY, "", 30, load);
	assert_between(cached.slow_ios / cached.ios, 0.73, 0.77);

	load.slow_ns = 8 * NSEC_PER_MSEC;
	uncached = alone(DISK_ARRAY, "hits=0%", 30, load);
	assert_between(mean_ms(&uncached), 3.9, 4.1);
	assert_between(uncached.slow_ios / uncached.ios, 0.04, 0.06);
}

/* N requests at random among N queues keep about two thirds of them busy. */
TEST(an_array_queues_at_one_spindle_while_another_is_idle)
{
	assert_between(alone(DISK_ARRAY, "hits=0%", 10, reads(8)).ios / 10, 1100, 1400);
}

TEST(no_disk_beats_its_bound_and_its_best_load_comes_near)
{
	static const char *const texts[DISK_KINDS] = { "buffer=256KiB", "", "bucket=0s", "" };

	for (enum disk_kind kind = 0; kind < DISK_KINDS; kind++) {
		struct disk_settings settings = settings_of(kind, texts[kind]);
		struct load load = reads(MAX_CALLS);

		load.sequential = kind == DISK_HDD;
		load = alone(kind, texts[kind], 2, load);
		assert_between((load.ios - MAX_CALLS) / 2 / disk_most_iops(&settings), 0.8, 1.001);
	}
}

TEST(a_slow_spell_slows_every_kind_until_it_ends)
{
	for (enum disk_kind kind = 0; kind < DISK_KINDS; kind++) {
		struct load slow = reads(4), well = reads(4);
		struct rig rig;

		rig_open(&rig, kind, kind == DISK_CLOUD ? "iops=300 bucket=0s" : "", 1);
		disk_slow_down(rig.disk, 3);
		run(&rig, 15, &slow, NULL);
		disk_slow_down(rig.disk, 1);
		run(&rig, 5, &well, NULL);
		assert_between(mean_ms(&slow) / mean_ms(&well), 2.8, 3.2);
		disk_free(rig.disk);
	}
}

TEST(the_seed_decides_a_run)
{
	for (enum disk_kind kind = 0; kind < DISK_KINDS; kind++) {
		struct load loads[] = { reads(4), reads(4), reads(4) };

		for (size_t i = 0; i < ARRAY_SIZE(loads); i++) {
			struct rig rig;

			rig_open(&rig, kind, "", i / 2);
			run(&rig, 0.2, &loads[i], NULL);
			disk_free(rig.disk);
		}
		assert_true(loads[0].total_ns == loads[1].total_ns);
		assert_true(loads[0].total_ns != loads[2].total_ns);
	}
}

TEST(a_bad_value_is_refused_and_changes_nothing)
{
	static const struct {
		const char *key, *value, *says;
	} cases[] = {
		{ "dies", "65", "from 1 to 64" },
		{ "read", "500", "has no unit" },
		{ "buffer", "4KiB", "outside the range" },
		{ "amplification", "0.5", "outside the range of 1 to 100" },
		{ "throughput", "300iops", "not in bytes a second" },
		{ "throughput", "1kB/s", "outside the range" },
		{ "hits", "0.25", "not a percentage" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct disk_settings settings = {};
		size_t key = key_named(cases[i].key);

		assert_true(disk_set(&settings, key, cases[i].value) < 0);
		assert_says(cases[i].says);
		assert_false(settings.is_set[key]);
	}
}

TEST(a_key_of_another_kind_is_named)
{
	struct disk_settings settings = settings_of(DISK_CLOUD, "throughput=1MB/s seek=0ms");

	assert_int_equal(disk_check(&settings), -EINVAL);
	assert_says("\"seek\" does not apply to the model cloud");
	settings.kind = DISK_HDD;
	assert_int_equal(disk_check(&settings), 0);
	assert_null(disk_kind_name(DISK_KINDS));
	assert_null(disk_key_name(DISK_KEYS));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_ssd_ends_writes_at_once_and_delays_reads_instead),
		cmocka_unit_test(an_ssd_sustains_what_it_programs_and_less_of_small_writes),
		cmocka_unit_test(a_write_larger_than_the_buffer_waits_for_the_dies),
		cmocka_unit_test(a_flush_waits_for_the_buffer_even_for_part_of_a_page),
		cmocka_unit_test(only_an_ssd_has_anything_to_flush),
		cmocka_unit_test(
			a_stream_starves_random_reads_for_as_long_as_a_hard_disk_has_patience),
		cmocka_unit_test(a_hard_disk_gains_from_a_queue),
		cmocka_unit_test(a_cloud_volume_is_quick_until_its_bucket_runs_dry),
		cmocka_unit_test(a_cloud_volume_counts_bytes_and_large_requests_too),
		cmocka_unit_test(an_idle_cloud_volume_has_outliers),
		cmocka_unit_test(an_array_has_hits_and_service_times_that_vary_about_their_mean),
		cmocka_unit_test(an_array_queues_at_one_spindle_while_another_is_idle),
		cmocka_unit_test(no_disk_beats_its_bound_and_its_best_load_comes_near),
		cmocka_unit_test(a_slow_spell_slows_every_kind_until_it_ends),
		cmocka_unit_test(the_seed_decides_a_run),
		cmocka_unit_test(a_bad_value_is_refused_and_changes_nothing),
		cmocka_unit_test(a_key_of_another_kind_is_named),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
