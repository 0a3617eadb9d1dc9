#include "control/tail.h"
#include "measure/recent.h"
#include "support.h"

TEST(a_percentile_is_within_the_stated_error_from_1us_to_2_minutes)
{
	for (uint64_t latency_ns = 1000; latency_ns < 120 * NSEC_PER_SEC;
	     latency_ns += latency_ns / 301) {
		uint32_t histogram[HISTOGRAM_BUCKETS] = {};

		histogram[histogram_bucket(latency_ns)] = 1;
		assert_between(histogram_percentile_ns(histogram, 99) / (double)latency_ns, 0.967,
			       1.033);
	}
}

TEST(the_longest_latencies_land_in_the_last_bucket)
{
	assert_int_equal(histogram_bucket(0), 0);
	assert_int_equal(histogram_bucket((1ULL << 37) - 1), HISTOGRAM_BUCKETS - 1);
	assert_int_equal(histogram_bucket(UINT64_MAX), HISTOGRAM_BUCKETS - 1);
}

TEST(tails_and_percentiles_follow_the_distribution)
{
	uint32_t histogram[HISTOGRAM_BUCKETS] = {};

	assert_true(histogram_percentile_ns(histogram, 50) == 0);
	for (uint64_t latency_us = 1; latency_us <= 10000; latency_us++)
		histogram[histogram_bucket(latency_us * NSEC_PER_USEC)]++;
	assert_between(histogram_percentile_ns(histogram, 50), 4.84e6, 5.16e6);
	assert_between(histogram_percentile_ns(histogram, 99), 9.58e6, 10.22e6);
	assert_between(histogram_count_above(histogram, 7e6), 2995, 3005);
}

TEST(recent_io_is_forgotten_after_ten_seconds)
{
	struct stats_value period = { .ios = 5 }, sum = {}, later = {};
	struct recent recent = {};

	for (uint64_t second = 100; second < 130; second++)
		recent_add(&recent, IO_READ, &period, second * NSEC_PER_SEC);
	recent_sum(&recent, IO_READ, 120 * NSEC_PER_SEC, &sum);
	recent_sum(&recent, IO_READ, 130 * NSEC_PER_SEC, &later);
	recent_free(&recent);
	assert_int_equal(sum.ios, 50);
	assert_int_equal(later.ios, 0);
}

TEST(a_difference_is_right_across_a_wrapped_bucket)
{
	struct stats_value before = { .latency_histogram = { UINT32_MAX } };
	struct stats_value now = { .changed_rows = 1, .latency_histogram = { 2 } };

	stats_advance(&before, &now);
	assert_int_equal(now.latency_histogram[0], 3);
	assert_int_equal(before.latency_histogram[0], 2);
}

TEST(recent_io_keeps_its_histogram_as_latencies_spread_either_way)
{
	static const uint64_t latencies_ns[] = { 1000000, 1100000, 20000, 9000000000, 1000000, 64 };
	uint32_t expected[HISTOGRAM_BUCKETS] = {};
	struct stats_value sum = {};
	struct recent recent = {};

	for (uint64_t second = 100; second < 130; second++) {
		uint32_t bucket =
			histogram_bucket(latencies_ns[second / 2 % ARRAY_SIZE(latencies_ns)]);
		struct stats_value period = { .ios = 1,
					      .changed_rows = 1U << bucket / HISTOGRAM_STEPS };

		period.latency_histogram[bucket] = 1;
		recent_add(&recent, IO_READ, &period, second * NSEC_PER_SEC);
		expected[bucket] += second < 110 || second >= 120;
		if (second == 109)
			recent_sum(&recent, IO_READ, 100 * NSEC_PER_SEC, &sum);
	}
	recent_sum(&recent, IO_READ, 120 * NSEC_PER_SEC, &sum);
	recent_free(&recent);
	assert_memory_equal(sum.latency_histogram, expected, sizeof(expected));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_percentile_is_within_the_stated_error_from_1us_to_2_minutes),
		cmocka_unit_test(the_longest_latencies_land_in_the_last_bucket),
		cmocka_unit_test(tails_and_percentiles_follow_the_distribution),
		cmocka_unit_test(recent_io_is_forgotten_after_ten_seconds),
		cmocka_unit_test(recent_io_keeps_its_histogram_as_latencies_spread_either_way),
		cmocka_unit_test(a_difference_is_right_across_a_wrapped_bucket),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
