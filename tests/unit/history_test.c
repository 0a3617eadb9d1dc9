#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/wall_clock.h"
#include "daemon/episodes.h"
#include "support.h"
#include "telemetry/history_file.h"
#include "telemetry/trace.h"

/* 2026-12-25T03:00:00Z */
#define NOW_S 1798167600

int __wrap_sd_booted(void); /* NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

int __wrap_sd_booted(void) /* NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
{
	return 0;
}

/* Ten seconds of holding, which start so many seconds after NOW_S. */
static struct episode episode_at(uint64_t offset_s)
{
	const struct neighbour backup = { .name = "backup.service",
					  .cgroup = "/backup.service",
					  .processes = { { "t\"a\nr\xff" }, 1 },
					  .iops = 1000,
					  .bytes_per_second = 4096000 };

	return (struct episode){
		.resource = "sda",
		.class = "db",
		.start_wall_ns = (NOW_S + offset_s) * NSEC_PER_SEC,
		.end_ns = 10 * NSEC_PER_SEC,
		.state_s[STATE_HOLDING] = 10,
		.surveyed_s = 10,
		.neighbours = { .items = { backup }, .count = 1 },
	};
}

static json_object *records_of(uint64_t first_s, size_t count, const char *ending)
{
	json_object *records = json_object_new_array();

	for (size_t i = 0; i < count; i++) {
		struct episode episode = episode_at(first_s + i);

		json_object_array_add(records, episode_json(&episode, ending));
	}
	return records;
}

static void append(uint64_t first_s, size_t count)
{
	AUTO_JSON json_object *records = records_of(first_s, count, ENDING_CALM);

	assert_int_equal(history_append(".", records), 0);
}

static struct episode_list read_all(void)
{
	struct episode_list history = {};

	assert_int_equal(history_read(&history, "."), 0);
	return history;
}

static struct stat stat_of(const char *path)
{
	struct stat info;

	assert_int_equal(stat(path, &info), 0);
	return info;
}

TEST(only_the_file_that_is_private_names_processes_and_they_stay_text)
{
	AUTO_FREE char *public = NULL;
	AUTO_FREE char *private = NULL;

	append(0, 1);
	public = file_attribute(".", "history.jsonl");
	private = file_attribute(".", "history.root.jsonl");
	assert_non_null(strstr(public, "\"processes\":[],\"iops\":100,"));
	assert_non_null(strstr(private, "\"processes\":[\"t\\\"a\\\\x0ar\\\\xff\"]"));
	assert_int_equal(stat_of("history.jsonl").st_mode & 0777, 0644);
	assert_int_equal(stat_of("history.root.jsonl").st_mode & 0777, 0600);
}

TEST(a_record_that_is_torn_anywhere_costs_no_other)
{
	AUTO_FREE char *two = NULL;
	size_t length = 0;

	append(0, 2);
	assert_int_equal(file_read("history.root.jsonl", HISTORY_FILE_BYTES, &two, &length), 0);
	for (size_t cut = length / 2 + 1; cut < length - 1; cut++) {
		AUTO_EPISODE_LIST struct episode_list torn = {};

		history_parse(&torn, two, cut);
		assert_int_equal(torn.count, 1);
		assert_int_equal(torn.damaged_count, 1);
	}

	/* After a loss of power, the end of a file can be zeros. */
	memset(two + length - 40, 0, 40);
	put_bytes("history.root.jsonl", two, length);
	append(2, 1);
	AUTO_EPISODE_LIST struct episode_list history = read_all();

	assert_int_equal(history.count, 2);
	assert_int_equal(history.entries[0].start_s, NOW_S + 2);
}

TEST(a_full_file_replaces_the_older_one)
{
	for (uint64_t round = 0; round < 3; round++) {
		append(round, 1);
		if (round < 2)
			assert_int_equal(truncate("history.root.jsonl", HISTORY_FILE_BYTES), 0);
	}
	AUTO_EPISODE_LIST struct episode_list history = read_all();

	assert_int_equal(history.count, 2);
	assert_int_equal(history.entries[1].start_s, NOW_S + 1);
	assert_in_range(stat_of("history.root.jsonl").st_size, 100, 2000);
}

static void assert_ending(const struct episode_entry *entry, const char *ending)
{
	AUTO_JSON json_object *record = episode_entry_record(entry, true);

	assert_string_equal(json_text(record, "ending"), ending);
}

TEST(the_next_daemon_keeps_what_a_killed_one_was_in_and_each_episode_once)
{
	AUTO_JSON json_object *ongoing = records_of(0, 2, ENDING_NONE);
	struct history_writer *writer;

	assert_int_equal(history_set_ongoing(".", ongoing), 0);
	append(0, 1);
	assert_int_equal(history_writer_start(&writer, &(struct instance){ .state_folder = "." }),
			 0);
	history_writer_stop(writer);
	AUTO_EPISODE_LIST struct episode_list history = read_all();

	assert_int_equal(history.count, 2);
	assert_ending(&history.entries[0], ENDING_DEATH);
	assert_ending(&history.entries[1], ENDING_CALM);
	assert_false(file_exists(".", "history.ongoing.jsonl"));
}

/* The thread's first read waits for the FIFO. If saving waited too, this would never end. */
TEST(a_stalled_disk_holds_up_nobody_and_a_bounded_number_wait_for_it)
{
	struct history_writer *writer;

	assert_int_equal(mkfifo("history.ongoing.root.jsonl", 0600), 0);
	assert_int_equal(history_writer_start(&writer, &(struct instance){ .state_folder = "." }),
			 0);
	alarm(30);
	for (uint64_t i = 0; i < 600; i++)
		history_writer_save(writer, records_of(i, 1, ENDING_CALM), json_object_new_array());
	assert_false(file_exists(".", "history.jsonl"));
	close(open("history.ongoing.root.jsonl", O_WRONLY));
	history_writer_stop(writer);
	while (file_exists(".", "history.ongoing.root.jsonl"))
		usleep(1000);
	alarm(0);
	AUTO_EPISODE_LIST struct episode_list history = read_all();

	assert_int_equal(history.count, 512);
}

TEST(an_episode_ends_after_a_calm_or_with_the_daemon)
{
	struct episodes episodes = {};

	assert_int_equal(
		history_writer_start(&episodes.writer, &(struct instance){ .state_folder = "." }),
		0);
	for (uint64_t i = 0; i < 2; i++) {
		struct episode *episode = must_calloc(1, sizeof(*episode));

		*episode = episode_at(i);
		episode->end_ns += i * NSEC_PER_SEC;
		*APPEND(episodes.items, episodes.count) = episode;
	}
	episodes_review(&episodes, 24 * NSEC_PER_SEC);
	assert_int_equal(episodes.count, 2);
	episodes_review(&episodes, 25 * NSEC_PER_SEC);
	episodes_stop(&episodes);
	AUTO_EPISODE_LIST struct episode_list history = read_all();

	assert_int_equal(history.count, 2);
	assert_ending(&history.entries[0], ENDING_STOP);
	assert_ending(&history.entries[1], ENDING_CALM);
}

TEST(timestamps_agree_with_the_c_library)
{
	for (time_t time_s = 0; time_s < 3 * (time_t)NOW_S; time_s += 86399 * 3 + 7) {
		char expected[32];
		struct tm fields;

		strftime(expected, sizeof(expected), "%FT%T.005Z", gmtime_r(&time_s, &fields));
		assert_string_equal(timestamp_ms_of((uint64_t)time_s * NSEC_PER_SEC + 5999999).text,
				    expected);
	}
}

TEST(a_moment_is_read_in_local_time_unless_it_has_a_zone)
{
	static const struct {
		const char *text;
		time_t age_s;
	} cases[] = {
		{ "today", 4 * 3600L },
		{ "Yesterday", 28 * 3600L },
		{ "1h", 3600 },
		{ "-90min", 5400 },
		{ "1.5 hours ago", 5400 },
		{ "2d", 48 * 3600L },
		{ "03:30", 1800 },
		{ "05:00", 23 * 3600L },
		{ "2026-12-25", 4 * 3600L },
		{ "2026-12-25 03:59:58", 2 },
		{ "2026-12-25T02:00Z", 3600 },
		{ "2026-12-25T02:59:59.125Z", 1 },
		{ "2026-12-25T08:00:00+05:30", 1800 },
		{ "99999999999999999999w", NOW_S },
	};
	static const char *const refused[] = { "5",	      "h",	    "1e3s",
					       "1 fortnight", "2026-02-29", "25:00",
					       "2026-12-25x", "12-25",	    "2026-12-25T" };
	time_t time_s;

	setenv("TZ", "CET-1", true);
	tzset();
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(parse_moment(cases[i].text, NOW_S, &time_s), 0);
		assert_int_equal(NOW_S - time_s, cases[i].age_s);
	}
	for (size_t i = 0; i < ARRAY_SIZE(refused); i++) {
		assert_int_not_equal(parse_moment(refused[i], NOW_S, &time_s), 0);
		assert_says(refused[i]);
	}
}

static void restart_trace(const char *path)
{
	struct trace trace;

	assert_int_equal(trace_open(&trace, path, 0), 0);
	trace_close(&trace);
}

TEST(the_last_trace_with_rows_outlasts_restarts)
{
	AUTO_FREE char *last = must_format("%s1,0.100,sda,db\n", trace_header);

	put_file("trace.csv", last);
	assert_int_equal(symlink("trace.csv", "link.csv"), 0);
	restart_trace("link.csv");
	restart_trace("trace.csv");
	assert_int_equal(stat_of("trace.csv.1").st_size, strlen(last));
	assert_int_equal(stat_of("link.csv").st_size, strlen(trace_header));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(only_the_file_that_is_private_names_processes_and_they_stay_text),
		IN_SCRATCH(a_record_that_is_torn_anywhere_costs_no_other),
		IN_SCRATCH(a_full_file_replaces_the_older_one),
		IN_SCRATCH(the_next_daemon_keeps_what_a_killed_one_was_in_and_each_episode_once),
		IN_SCRATCH(a_stalled_disk_holds_up_nobody_and_a_bounded_number_wait_for_it),
		IN_SCRATCH(an_episode_ends_after_a_calm_or_with_the_daemon),
		cmocka_unit_test(timestamps_agree_with_the_c_library),
		cmocka_unit_test(a_moment_is_read_in_local_time_unless_it_has_a_zone),
		IN_SCRATCH(the_last_trace_with_rows_outlasts_restarts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
