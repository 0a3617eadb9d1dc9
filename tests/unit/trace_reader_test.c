#include <errno.h>
#include <string.h>

#include "base/memory.h"
#include "support.h"
#include "telemetry/trace.h"
#include "view/trace_reader.h"

#define HEADER                                                                                     \
	"version,time_s,resource,class,gate,state,opening,iops,bytes_per_second,mean_us,p50_us,"   \
	"p99_us,added_delay_us,goal_statistic,goal_us\n"
#define SEMICOLON_HEADER                                                                           \
	"version;time_s;resource;class;gate;state;opening;iops;bytes_per_second;mean_us;p50_us;"   \
	"p99_us;added_delay_us;goal_statistic;goal_us\n"
#define ROW(time, class)                                                                           \
	"1," time ",array," class ",depth,holding,5,99.5,1234567,2890.5,2800,3920,0,p99.9,5000\n"

static int parse(const char *text, struct recording *recording)
{
	return trace_parse("t.csv", text, strlen(text), recording);
}

static void refused(const char *text, const char *message)
{
	AUTO_RECORDING struct recording recording;

	assert_true(parse(text, &recording) < 0);
	assert_says(message);
}

static void check_first_row(const char *bytes, size_t length)
{
	AUTO_RECORDING struct recording recording;
	const struct point *point;

	assert_int_equal(trace_parse("t.csv", bytes, length, &recording), 0);
	assert_string_equal(recording.resources->name, "array");
	assert_string_equal(recording.resources->classes->class, "db");
	point = recording.resources->classes->points;
	assert_between(point->end_s, 12.345, 12.345);
	assert_between(point->opening, 5, 5);
	assert_between(point->timings[SUBJECT_IO].per_second, 99.5, 99.5);
	assert_between(point->bytes_per_second, 1234567, 1234567);
	assert_between(point->timings[SUBJECT_IO].mean_us, 2890.5, 2890.5);
	assert_between(point->timings[SUBJECT_IO].p99_us, 3920, 3920);
	assert_between(point->timings[SUBJECT_IO].goal_us, 5000, 5000);
	assert_between(point->timings[SUBJECT_IO].goal_percentile, 99.9, 99.9);
	assert_int_equal(point->gate, GATE_DEPTH);
	assert_int_equal(point->state, STATE_HOLDING);
}

TEST(a_trace_reads_the_same_however_it_was_saved)
{
	static const char *const saved[] = {
		HEADER ROW("12.345", "db"),
		"\ufeffTuesday's run\r\n\r\n" HEADER ",,,\r\n" ROW("12.345", " \"db\" ") "\r\n",
		SEMICOLON_HEADER
		"1;12.345;array;db;depth;holding;5;99.5;1234567;2890.5;1;3920;0;p99.9;5000",
		"sep=;\n" SEMICOLON_HEADER
		"1;12,345;array;db;depth;holding;5;99,5;1.234.567;2.890,5;2.800;3.920;0;p99.9;5.000\n"
		"1;12,4;array;db;depth;holding;5;0;0;;;;;;\n",
		HEADER
		"1,12.345,array,db,Depth,HOLDING,5,99.5,1.234567E+06,\"2,890.50\",1,\"3,920\",0,P99.9,5000",
	};
	static const char narrow[] = HEADER ROW("12.345", "db");
	char wide[2 * sizeof(narrow)] = "\xff\xfe";

	for (size_t i = 0; i < ARRAY_SIZE(saved); i++)
		check_first_row(saved[i], strlen(saved[i]));
	for (size_t i = 0; narrow[i]; i++)
		wide[2 + 2 * i] = narrow[i];
	check_first_row(wide, sizeof(wide));
}

TEST(it_knows_the_header_that_the_daemon_writes)
{
	AUTO_FREE char *text = must_format(
		"%s1,12.345,array,db,depth,holding,5,0,99.5,1234567,2890.5,2800,3920,0,0,0,0,p99.9,5000,,,0,0,"
		"41.2,3100,2700,5400,p95,8000,2026-12-25T03:00:04.125Z\n",
		trace_header);
	AUTO_RECORDING struct recording recording;
	const struct timing expected = { 41.2, 3100, 2700, 5400, 8000, 95 };

	check_first_row(text, strlen(text));
	assert_int_equal(parse(text, &recording), 0);
	assert_memory_equal(&recording.resources->classes->points->timings[SUBJECT_COMMITS],
			    &expected, sizeof(expected));
}

TEST(a_last_row_that_is_cut_off_anywhere_is_left_out)
{
	static const char text[] = HEADER ROW("0.1", "db") ROW("0.2", "\"a,b\"");
	size_t whole = strlen(HEADER ROW("0.1", "db"));

	for (size_t length = whole + 1; length < strlen(text) - strlen("5000\n"); length++) {
		AUTO_RECORDING struct recording recording;

		assert_int_equal(trace_parse("t.csv", text, length, &recording), 0);
		assert_int_equal(recording.resources->class_count, 1);
		assert_int_equal(recording.cut_line, 3);
	}
}

TEST(rows_are_put_in_order_and_an_idle_gap_is_no_period)
{
	AUTO_RECORDING struct recording recording;
	const struct point *points;

	assert_int_equal(parse(HEADER ROW("60", "db") ROW("0.4", "db") ROW("0.2", "db")
				       ROW("0.6", "db"),
			       &recording),
			 0);
	points = recording.resources->classes->points;
	assert_between(points[0].end_s, 0.2, 0.2);
	assert_between(points[3].end_s, 60, 60);
	for (size_t i = 0; i < 4; i++)
		assert_between(points[i].duration_s, 0.199, 0.201);
}

TEST(names_lose_their_guard_and_become_printable)
{
	AUTO_RECORDING struct recording recording;

	assert_int_equal(parse(HEADER ROW("1", "\"'=a,\"\"b\"") ROW("1", "c\033[2J"), &recording),
			 0);
	assert_string_equal(recording.resources->classes[0].class, "=a,\"b");
	assert_string_equal(recording.resources->classes[1].class, "c\\x1b[2J");
}

TEST(what_cannot_be_read_gets_its_line_and_cause)
{
	refused("", "t.csv is not a trace");
	refused(HEADER, "t.csv has no rows");
	refused("version,when\n2,0.1\n", "t.csv:2: the trace has version 2");
	refused("version,when\n1,0.1\n", "no column \"resource\"");
	refused(HEADER "1,0.1,array\n" ROW("1", "db"), "t.csv:2: the row has 3 cells");
	refused(HEADER ROW("0,1", "db"), "t.csv:2: the row has 16 cells");
	refused(HEADER ROW("1", "db") HEADER, "t.csv:3: a second trace");
	refused(HEADER ROW("04. Jan", "db"), "time_s: \"04. Jan\" is not a positive number");
	refused(HEADER ROW("-1", "db"), "not a positive number");
	refused(HEADER ROW("nan", "db"), "not a positive number");
	refused(HEADER ROW("1e999", "db"), "too large");
	refused(HEADER ROW("1", ""), "names no class");
	refused(SEMICOLON_HEADER "1;1,234;array;db;cap;open;0;0;0;;;;;;\n",
		"thousands or of decimals");
}

TEST(a_file_past_the_limit_is_refused_unread)
{
	AUTO_RECORDING struct recording recording;

	put_file("big.csv", HEADER);
	assert_int_equal(truncate("big.csv", MAX_TRACE_BYTES + 1), 0);
	assert_int_equal(trace_load("big.csv", &recording), -EFBIG);
	assert_says("limit of 256 MiB");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_trace_reads_the_same_however_it_was_saved),
		cmocka_unit_test(it_knows_the_header_that_the_daemon_writes),
		cmocka_unit_test(a_last_row_that_is_cut_off_anywhere_is_left_out),
		cmocka_unit_test(rows_are_put_in_order_and_an_idle_gap_is_no_period),
		cmocka_unit_test(names_lose_their_guard_and_become_printable),
		cmocka_unit_test(what_cannot_be_read_gets_its_line_and_cause),
		IN_SCRATCH(a_file_past_the_limit_is_refused_unread),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
