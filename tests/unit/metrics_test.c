#include "base/text.h"
#include "daemon/metrics_ledger.h"
#include "support.h"

/* A resource with `other` and db, whose period the test fills in. */
struct rig {
	struct config config;
	struct stats_value all, waited, commits;
	struct class_record records[2];
	struct guard guards[2];
	struct resource resource;
	struct plan plan;
	struct ledger ledger;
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
	rig.resource.source.records = rig.records;
	rig.resource.sample.duration_ns = NSEC_PER_SEC;
	rig.plan = (struct plan){ .config = &rig.config, .resources = &rig.resource, .count = 1 };
	rig.ledger.plan = &rig.plan;
	return 0;
}

static int rig_down(void **state)
{
	ledger_free(&rig.ledger);
	config_free(&rig.config);
	return scratch_leave(state);
}

TEST(the_histogram_has_only_what_the_goal_covers)
{
	const struct account *account;

	rig.all.ios = 100;
	rig.waited.latency_histogram[histogram_bucket(3 * NSEC_PER_MSEC)] = 9;
	rig.waited.latency_histogram[histogram_bucket(60 * NSEC_PER_SEC)] = 1;
	ledger_add(&rig.ledger, &rig.resource);
	ledger_add(&rig.ledger, &rig.resource);

	account = ledger_find(&rig.ledger, &rig.resource, 1);
	assert_int_equal(account->ios, 200);
	assert_int_equal(account->timed.count, 20);
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		assert_int_equal(account->timed.within[i], latency_bounds_s[i] > 0.003 ? 18 : 0);
}

TEST(commits_count_in_a_period_without_io)
{
	const struct account *account;

	rig.commits.ios = rig.commits.latency_histogram[histogram_bucket(30 * NSEC_PER_MSEC)] = 2;
	rig.commits.latency_ns = 60 * NSEC_PER_MSEC;
	ledger_add(&rig.ledger, &rig.resource);

	account = ledger_find(&rig.ledger, &rig.resource, 1);
	assert_int_equal(account->timed.count, 0);
	assert_between(account->commits.sum_s, 0.0599, 0.0601);
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		assert_int_equal(account->commits.within[i], latency_bounds_s[i] > 0.03 ? 2 : 0);
}

TEST(time_over_two_goals_counts_once)
{
	for (size_t i = 0; i < ARRAY_SIZE(rig.guards); i++)
		rig.guards[i] =
			(struct guard){ .class_id = 1, .active = true, .seconds[0].excess = 5 };
	rig.resource.governor.guards = rig.guards;
	rig.resource.governor.guard_count = ARRAY_SIZE(rig.guards);
	ledger_add(&rig.ledger, &rig.resource);
	assert_between(ledger_find(&rig.ledger, &rig.resource, 1)->over_goal_s, 1, 1);
}

TEST(classes_that_come_and_go_leave_the_others_counts_and_bounded_memory)
{
	char *name = rig.config.classes[1].name, passing[16];

	rig.all.ios = 1;
	rig.records[CLASS_OTHER] = rig.records[1];
	rig.config.classes[1].name = passing;
	for (int i = 0; i < 5000; i++) {
		text_set(passing, sizeof(passing), "limit%d", i);
		ledger_add(&rig.ledger, &rig.resource);
	}
	rig.config.classes[1].name = name;
	assert_int_equal(ledger_find(&rig.ledger, &rig.resource, CLASS_OTHER)->ios, 5000);
	assert_in_range(lh_table_length(rig.ledger.accounts), 2, 1100);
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
