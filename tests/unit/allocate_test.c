#include <math.h>

#include "allocate/allocator.h"
#include "support.h"

#define HUNGRY(its_weight)                                                                         \
	{                                                                                          \
		.demand = INFINITY, .weight = (its_weight), .max = INFINITY                        \
	}

TEST(shares_follow_weight_within_min_and_max)
{
	struct claim claims[] = { HUNGRY(3), HUNGRY(1), HUNGRY(1), HUNGRY(10) };

	claims[2].min = 300;
	claims[3].max = 100;
	share_out(1000, claims, ARRAY_SIZE(claims));
	assert_between(claims[0].limit, 449.9, 450.1);
	assert_between(claims[1].limit, 149.9, 150.1);
	assert_between(claims[2].limit, 300, 300);
	assert_between(claims[3].limit, 100, 100);
}

TEST(an_unused_share_is_lent_and_its_owner_may_take_it_back)
{
	struct claim claims[] = { HUNGRY(1), HUNGRY(1) };

	claims[0].demand = 100;
	share_out(1000, claims, ARRAY_SIZE(claims));
	assert_between(claims[1].limit, 899.9, 900.1);
	assert_between(claims[0].limit, 500, 1000);
}

TEST(what_is_used_never_exceeds_the_total_nor_breaks_a_bound)
{
	uint64_t seed = 7;

	for (int round = 0; round < 5000; round++) {
		double total = 1000 + 1000 * uniform(&seed), used = 0, wanted = 0;
		struct claim claims[5] = {};

		for (size_t i = 0; i < ARRAY_SIZE(claims); i++) {
			claims[i].demand = uniform(&seed) < 0.3 ? INFINITY : 600 * uniform(&seed);
			claims[i].weight = 0.01 + 100 * uniform(&seed);
			claims[i].min = 200 * uniform(&seed);
			claims[i].max =
				uniform(&seed) < 0.5 ? INFINITY : 200 + 800 * uniform(&seed);
			wanted += fmin(claims[i].demand, claims[i].max);
		}
		share_out(total, claims, ARRAY_SIZE(claims));
		for (size_t i = 0; i < ARRAY_SIZE(claims); i++) {
			assert_between(claims[i].limit, claims[i].min, claims[i].max);
			used += fmin(claims[i].demand, claims[i].limit);
		}
		assert_between(used, fmin(total, wanted) - 0.01, total + 0.01);
	}
}

enum {
	OTHER,
	DB,
	BATCH,
	CLASSES
};

/* The limits after db and a waiting batch have run at these rates for some seconds. */
static void settle(const struct decision *decision, double db_iops, double batch_iops,
		   struct limits_value limits[CLASSES])
{
	struct class_sample classes[CLASSES] = {
		[DB].usage.metered_ios = db_iops,
		[BATCH].usage = { .metered_ios = batch_iops, .wait_ns = 50e9 },
	};
	struct sample sample = { .duration_ns = NSEC_PER_SEC, .classes = classes };
	AUTO_CONFIG struct config config = {};
	struct allocator allocator;

	assert_int_equal(load_text("[resource r]\ndevice = /d\n[class db]\ncgroup = /db\n"
				   "latency = 5ms\n[class batch]\ncgroup = /b\nmax = 9MB/s\n",
				   &config),
			 0);
	allocator_init(&allocator, &config, config.resources);
	for (int i = 0; i < 10; i++) {
		allocator_observe(&allocator, &sample);
		allocate(&allocator, decision, limits);
	}
	allocator_free(&allocator);
}

TEST(an_open_gate_leaves_only_each_class_s_max)
{
	struct limits_value limits[CLASSES] = {};

	settle(&(struct decision){}, 100, 1900, limits);
	assert_int_equal(limits[BATCH].max_bytes_per_second, 9000000);
	assert_int_equal(limits[BATCH].max_iops + limits[BATCH].disk_depth_requests, 0);
}

TEST(cap_gives_the_neighbour_what_the_protected_class_leaves)
{
	struct decision decision = { .opening = 800, .unit = OPENING_IOPS, .leader_class_id = DB };
	struct limits_value limits[CLASSES] = {};

	settle(&decision, 100, 700, limits);
	assert_between((double)limits[BATCH].max_iops, 680, 720);
	assert_int_equal(limits[DB].max_iops, 0);
}

TEST(a_class_with_a_goal_is_served_first_only_within_its_share)
{
	struct decision decision = { .opening = 5, .unit = OPENING_DEPTH, .leader_class_id = DB };
	struct limits_value limits[CLASSES] = {};

	settle(&decision, 100, 1900, limits);
	assert_true(limits[DB].served_first && !limits[BATCH].served_first);
	settle(&decision, 1990, 10, limits);
	assert_false(limits[DB].served_first);
	assert_between((double)limits[DB].share_iops / (double)limits[BATCH].share_iops, 3.9, 4.1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(shares_follow_weight_within_min_and_max),
		IN_SCRATCH(an_unused_share_is_lent_and_its_owner_may_take_it_back),
		IN_SCRATCH(what_is_used_never_exceeds_the_total_nor_breaks_a_bound),
		IN_SCRATCH(an_open_gate_leaves_only_each_class_s_max),
		IN_SCRATCH(cap_gives_the_neighbour_what_the_protected_class_leaves),
		IN_SCRATCH(a_class_with_a_goal_is_served_first_only_within_its_share),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
