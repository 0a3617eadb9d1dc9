#include "base/text.h"
#include "control/internal.h"
#include "support.h"
#include "telemetry/counters.h"

/* A resource with `other` and db, whose period the test fills in. */
struct rig {
	struct config config;
	struct stats_value all, waited, commits;
	struct class_record records[2];
	struct guard guards[2];
	struct governor governor;
	struct snapshot resource;
	struct resource *live;
	struct resource_list resources;
	struct counters counters;
};

static struct rig rig;

static int rig_up(void **state)
{
	scratch_enter(state);
	rig = (struct rig){};
	assert_int_equal(load_text("[resource r]\ndevice = /dev/absent\n"
				   "[class db]\ncgroup = /db\nlatency = p99=5ms\n",
				   &rig.config),
			 0);
	rig.records[1] = (struct class_record){ .period = &rig.all,
						.waited = &rig.waited,
						.commits = &rig.commits };
	rig.resource.config = &rig.config;
	rig.resource.settings = rig.config.resources;
	rig.resource.records = rig.records;
	rig.resource.duration_ns = NSEC_PER_SEC;
	rig.resource.governor = &rig.governor;
	rig.live = resource_new(&rig.config, 0, &(struct place){});
	rig.resources = (struct resource_list){ &rig.live, 1 };
	rig.counters.resources = &rig.resources;
	return 0;
}

static int rig_down(void **state)
{
	counters_free(&rig.counters);
	resource_free(rig.live);
	config_free(&rig.config);
	return scratch_leave(state);
}

TEST(the_histogram_has_only_what_the_goal_covers)
{
	const struct class_counters *totals;

	rig.all.ios = 100;
	rig.waited.latency_histogram[histogram_bucket(3 * NSEC_PER_MSEC)] = 9;
	rig.waited.latency_histogram[histogram_bucket(60 * NSEC_PER_SEC)] = 1;
	counters_add(&rig.counters, &rig.resource);
	counters_add(&rig.counters, &rig.resource);

	totals = counters_find(&rig.counters, &rig.resource, 1);
	assert_int_equal(totals->ios, 200);
	assert_int_equal(totals->timed.count, 20);
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		assert_int_equal(totals->timed.within[i], latency_bounds_s[i] > 0.003 ? 18 : 0);
}

TEST(commits_count_in_a_period_without_io)
{
	const struct class_counters *totals;

	rig.commits.ios = rig.commits.latency_histogram[histogram_bucket(30 * NSEC_PER_MSEC)] = 2;
	rig.commits.latency_ns = 60 * NSEC_PER_MSEC;
	counters_add(&rig.counters, &rig.resource);

	totals = counters_find(&rig.counters, &rig.resource, 1);
	assert_int_equal(totals->timed.count, 0);
	assert_between(totals->commits.sum_s, 0.0599, 0.0601);
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		assert_int_equal(totals->commits.within[i], latency_bounds_s[i] > 0.03 ? 2 : 0);
}

TEST(time_over_two_goals_counts_once)
{
	for (size_t i = 0; i < ARRAY_SIZE(rig.guards); i++)
		rig.guards[i] =
			(struct guard){ .class_id = 1, .active = true, .seconds[0].excess = 5 };
	rig.governor.guards = rig.guards;
	rig.governor.guard_count = ARRAY_SIZE(rig.guards);
	counters_add(&rig.counters, &rig.resource);
	assert_between(counters_find(&rig.counters, &rig.resource, 1)->over_goal_s, 1, 1);
}

TEST(classes_that_come_and_go_leave_the_others_counts_and_bounded_memory)
{
	char *name = rig.config.classes[1].name, passing[16];

	rig.all.ios = 1;
	rig.records[CLASS_OTHER] = rig.records[1];
	rig.config.classes[1].name = passing;
	for (int i = 0; i < 5000; i++) {
		text_set(passing, sizeof(passing), "limit%d", i);
		counters_add(&rig.counters, &rig.resource);
	}
	rig.config.classes[1].name = name;
	assert_int_equal(counters_find(&rig.counters, &rig.resource, CLASS_OTHER)->ios, 5000);
	assert_in_range(lh_table_length(rig.counters.totals_by_name), 2, 1100);
}

#define ON_RIG(name) cmocka_unit_test_setup_teardown(name, rig_up, rig_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_RIG(the_histogram_has_only_what_the_goal_covers),
		ON_RIG(commits_count_in_a_period_without_io),
		ON_RIG(time_over_two_goals_counts_once),
		ON_RIG(classes_that_come_and_go_leave_the_others_counts_and_bounded_memory),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
