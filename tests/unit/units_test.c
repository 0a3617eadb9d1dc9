#include "config/units.h"
#include "support.h"

TEST(times_are_read_as_people_type_them)
{
	static const char *const spellings[] = {
		"2.5ms",       "2.5 ms", "2,5 ms",	"0.0025s",   "2500us",	    "2500\u00b5s",
		"2500\u03bcs", "2.5MS",	 "2.5\u00a0ms", "2500000ns", "2500\u00b5S", "0,0025 SEC",
	};

	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
		uint64_t time_ns = 0;

		assert_int_equal(parse_time(spellings[i], &time_ns), 0);
		assert_int_equal(time_ns, 2500000);
	}
}

TEST(rates_keep_their_unit)
{
	static const struct {
		const char *text;
		struct rate rate;
	} cases[] = {
		{ "500iops", { 500, RATE_IOPS } },
		{ "10k iops", { 1e4, RATE_IOPS } },
		{ "50 IO/s", { 50, RATE_IOPS } },
		{ "200 MB/s", { 2e8, RATE_BYTES } },
		{ "2MiB/s", { 0x1p21, RATE_BYTES } },
		{ "1.5kB/s", { 1500, RATE_BYTES } },
		{ "10KIOPS", { 1e4, RATE_IOPS } },
		{ "200MIB/S", { 200 * 0x1p20, RATE_BYTES } },
		{ "200 MB/sec", { 2e8, RATE_BYTES } },
		{ "200MBps", { 2e8, RATE_BYTES } },
		{ "1.250MB/s", { 125e4, RATE_BYTES } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct rate rate, again;

		assert_int_equal(parse_rate(cases[i].text, &rate), 0);
		assert_int_equal(parse_rate(spell_rate(&rate).text, &again), 0);
		assert_true(rate.per_second == cases[i].rate.per_second);
		assert_true(again.per_second == rate.per_second);
		assert_int_equal(rate.unit, cases[i].rate.unit);
	}
}

TEST(a_goal_names_its_statistic_and_a_bare_time_is_a_mean)
{
	static const char *const cases[][2] = {
		{ "p99=5ms", "p99=5ms" },	 { "p99 5ms", "p99=5ms" },
		{ "P99.9 = 5 ms", "p99.9=5ms" }, { "mean=15ms", "mean=15ms" },
		{ "15ms", "mean=15ms" },	 { "MEAN: 1min", "mean=60s" },
		{ "p99 < 5ms", "p99=5ms" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct goal goal;

		assert_int_equal(parse_goal(cases[i][0], &goal), 0);
		assert_string_equal(spell_goal(&goal).text, cases[i][1]);
	}
}

TEST(what_is_ambiguous_or_absurd_is_refused_with_its_cause)
{
	static const char *const goals[][2] = {
		{ "p99=5", "no unit" },	      { "p99=1,000ms", "thousands" },
		{ "p100=5ms", "range" },      { "p99=0ms", "range" },
		{ "p99=-5ms", "positive" },   { "max=5ms", "statistic" },
		{ "p99", "no time" },	      { "5m", "not a time" },
		{ "p999=5ms", "like p99.9" }, { "p99=5 parsecs", "not a time" },
		{ "1.2.3ms", "number" },      { "p99=99999999999999999999s", "day" },
	};
	static const char *const rates[][2] = {
		{ "200Mb/s", "bits" },
		{ "200Mb/S", "bits" },
		{ "200MbPS", "bits" },
		{ "1Gbit/s", "bits" },
		{ "1,000iops", "thousands" },
		{ "10.000iops", "thousands" },
		{ "10 000 iops", "digits only" },
		{ "10'000iops", "digits only" },
		{ "1e4iops", "digits only" },
		{ "200MB", "not a rate" },
		{ "500", "not a rate" },
		{ "0iops", "range" },
		{ "5ms", "not a rate" },
	};
	struct goal goal;
	struct rate rate;

	for (size_t i = 0; i < ARRAY_SIZE(goals); i++) {
		assert_true(parse_goal(goals[i][0], &goal) < 0);
		assert_says(goals[i][1]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
		assert_true(parse_rate(rates[i][0], &rate) < 0);
		assert_says(rates[i][1]);
	}
}

TEST(figures_are_shown_in_natural_units)
{
	assert_string_equal(show_time(4123456).text, "4.12 ms");
	assert_string_equal(show_time(999900).text, "1 ms");
	assert_string_equal(show_rate(123456.7, RATE_IOPS).text, "123457 IO/s");
	assert_string_equal(show_rate(31.25e6, RATE_BYTES).text, "31.2 MB/s");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(times_are_read_as_people_type_them),
		cmocka_unit_test(rates_keep_their_unit),
		cmocka_unit_test(a_goal_names_its_statistic_and_a_bare_time_is_a_mean),
		cmocka_unit_test(what_is_ambiguous_or_absurd_is_refused_with_its_cause),
		cmocka_unit_test(figures_are_shown_in_natural_units),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
