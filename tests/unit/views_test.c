#include <string.h>

#include "base/memory.h"
#include "support.h"
#include "view/status.h"

static const char status_text[] =
	"{'resources': [{'name': 'array', 'state': 'violated', 'gate': 'cap', 'device': 'sda',"
	" 'gate_reason': 'asked for', 'reason': 'db at p99 7 ms (goal 5 ms); capped at 900 IO/s',"
	" 'classes': ["
	"  {'name': '\u6570\u636e\u5e93', 'iops': 99.7, 'bytes_per_second': 408371,"
	"   'latency_us': {'mean': 2890, 'p99': 7000}, 'last_second': {'latency_us': 4000},"
	"   'goals': [{'statistic': 'p99', 'goal_us': 5000, 'measured_us': 7000}]},"
	"  {'name': 'a-batch-job-with-a-very-long-name\\u001b[2J', 'iops': 800, 'max_iops': 800,"
	"   'bytes_per_second': 52428800, 'latency_us': {'mean': 80000, 'p99': 120000},"
	"   'added_delay_us': 71000, 'moved_percent': -12, 'last_second': {'iops': 800}}]}]}";

static char *printed(json_object *status, const struct graphs *graphs, size_t width)
{
	AUTO_PAGE struct page page = { .width = width };
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	status_put(status, graphs, &page);
	page_print(&page, out);
	fclose(out);
	return text;
}

static void assert_has(const char *text, const char *part)
{
	if (!strstr(text, part))
		assert_string_equal(text, part);
}

TEST(columns_line_up_by_the_width_of_characters)
{
	AUTO_JSON json_object *status = json_tokener_parse(status_text);
	AUTO_FREE char *text = printed(status, NULL, 0);

	assert_has(text, "array: violated: db at p99 7 ms (goal 5 ms); capped at 900 IO/s\n");
	assert_has(
		text,
		"  class                                         rate  throughput     mean     p99  goal        added delay  limit     of the total\n"
		"  \u6570\u636e\u5e93                                    100 IO/s    408 kB/s  2.89 ms    7 ms  p99 > 5 ms            -\n"
		"  a-batch-job-with-a-very-long-name\\x1b[2J  800 IO/s   52.4 MB/s    80 ms  120 ms                    71 ms  800 IO/s  lends 12%\n");
}

TEST(no_line_is_wider_than_the_page)
{
	AUTO_JSON json_object *status = json_tokener_parse(status_text);
	struct graphs graphs = { .has_blocks = true };

	graphs_record(&graphs, status, 1000);
	for (size_t width = 1; width < 250; width++) {
		AUTO_FREE char *text = printed(status, &graphs, width);
		char *rest = text;

		if (width >= 60)
			assert_has(text, " 7 ms  p99 > 5 ms");
		for (const char *line; (line = strsep(&rest, "\n"));)
			assert_in_range(text_width(line), 0, width);
	}
	graphs_free(&graphs);
}

TEST(a_graph_has_its_goal_at_half_height_and_a_gap_for_a_missed_second)
{
	static const double latencies_us[] = { 1000, 5000, 5001, 40000 };
	AUTO_JSON json_object *status = json_tokener_parse(status_text);
	json_object *class = json_element(json_element(status, "resources", 0), "classes", 0);
	struct graphs graphs = { .has_blocks = true };
	AUTO_FREE char *text = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(latencies_us); i++) {
		json_put_number(json_put_object(class, "last_second"), "latency_us",
				latencies_us[i]);
		graphs_record(&graphs, status, 1000 + i + (i == 3));
	}
	text = printed(status, &graphs, 80);
	assert_has(text, " ▁▄▅ █  peak 40 ms\n");
	assert_has(text, " ███ █  peak 800 IO/s\n");

	/* The slots come round again, and what they held is not shown. */
	graphs_record(&graphs, status, 1121);
	free(text);
	text = printed(status, &graphs, 80);
	assert_has(text, "     █  peak 40 ms\n");
	graphs_free(&graphs);
}

TEST(commits_have_a_table_of_their_own_with_their_goals)
{
	AUTO_JSON json_object *status = json_tokener_parse(
		"{'resources': [{'name': 'array', 'classes': ["
		" {'name': 'db', 'iops': 80, 'latency_us': {'mean': 900, 'p99': 2000},"
		"  'sync': {'per_second': 41.2, 'latency_us': {'mean': 3100, 'p50': 2700, 'p99': 54000}},"
		"  'last_second': {'latency_us': 54000},"
		"  'goals': [{'of': 'sync', 'statistic': 'p99', 'goal_us': 10000, 'measured_us': 54000},"
		"            {'of': 'io', 'statistic': 'p99', 'goal_us': 5000, 'measured_us': 2000}]},"
		" {'name': 'other', 'sync': {'per_second': 0}}]}]}");
	struct graphs graphs = {};
	AUTO_FREE char *text = NULL;

	graphs_record(&graphs, status, 1000);
	text = printed(status, &graphs, 80);
	assert_has(text, " 2 ms  p99 < 5 ms  ");
	assert_has(text, "\n  commits of    rate  median    mean    p99  goal\n"
			 "  db          41.2/s  2.7 ms  3.1 ms  54 ms  p99 > 10 ms\n\n");
	assert_has(text, "  db              commit ");
	graphs_free(&graphs);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(columns_line_up_by_the_width_of_characters),
		cmocka_unit_test(commits_have_a_table_of_their_own_with_their_goals),
		cmocka_unit_test(no_line_is_wider_than_the_page),
		cmocka_unit_test(a_graph_has_its_goal_at_half_height_and_a_gap_for_a_missed_second),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
