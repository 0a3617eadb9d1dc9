#include <math.h>

#include "allocate/allocator.h"
#include "api/override.h"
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

#define TWO_CLASSES "[class w1]\ncgroup = /1\n[class w2]\ncgroup = /2\n"
#define TABLE(unit)                                                                                \
	"[band 0]\nup_to = 100" unit "\nshare = w1 50%, w2 50%\n"                                  \
	"[band 1]\nup_to = 400" unit "\nshare = w1 100%\n"                                         \
	"[band 2]\nup_to = 900" unit "\nshare = w2 100%\n"

enum {
	W1 = 1,
	W2
};

/* Two classes that send what they want, within their caps. */
struct pair {
	struct config config;
	struct allocator allocator;
	struct limits_value limits[CLASSES + MAX_OVERRIDE_CLASSES];
	double wanted_iops[CLASSES], size_bytes[CLASSES], iops[CLASSES];
};

static void pair_begin(struct pair *pair, const char *text)
{
	*pair = (struct pair){ .wanted_iops = { 0, 1e4, 1e4 }, .size_bytes = { 1000, 1000, 1000 } };
	assert_int_equal(load_text(text, &pair->config), 0);
	override_reserve(&pair->config);
	allocator_init(&pair->allocator, &pair->config, pair->config.resources);
}

static double cap_of(__u64 limit)
{
	return limit ? (double)limit : INFINITY;
}

static void pair_run(struct pair *pair, double opening, size_t leader, int periods)
{
	struct decision decision = {
		.opening = opening, .unit = OPENING_IOPS, .smooth = true, .leader_class_id = leader
	};
	struct class_sample classes[ARRAY_SIZE(pair->limits)] = {};

	while (periods--) {
		allocate(&pair->allocator, &decision, pair->limits);
		for (size_t id = W1; id <= W2; id++) {
			const struct limits_value *limits = &pair->limits[id];
			double iops = fmin(pair->wanted_iops[id], cap_of(limits->max_iops));

			pair->iops[id] = fmin(iops, cap_of(limits->max_bytes_per_second) /
							    pair->size_bytes[id]);
			classes[id].usage = (struct usage){ .metered_ios = pair->iops[id] / 10,
							    .bytes = pair->iops[id] *
								     pair->size_bytes[id] / 10 };
		}
		allocator_observe(
			&pair->allocator,
			&(struct sample){ .duration_ns = NSEC_PER_SEC / 10, .classes = classes });
	}
}

static void assert_split(const struct pair *pair, double w1_iops, double w2_iops)
{
	assert_between(pair->iops[W1], 0.98 * w1_iops, 1.02 * w1_iops);
	assert_between(pair->iops[W2], 0.98 * w2_iops, 1.02 * w2_iops);
}

static void pair_end(struct pair *pair)
{
	allocator_free(&pair->allocator);
	config_free(&pair->config);
}

TEST(bands_fill_in_order_and_classes_are_equal_beyond_them)
{
	static const double splits[][2] = {
		{ 40, 40 }, { 250, 50 }, { 350, 150 }, { 350, 350 }, { 450, 650 }
	};
	struct pair pair;

	pair_begin(&pair, "[resource r]\ndevice = /d\n" TWO_CLASSES "latency = 1s\n" TABLE("iops"));
	for (size_t i = 0; i < ARRAY_SIZE(splits); i++) {
		pair_run(&pair, splits[i][0] + splits[i][1], OTHER, 50);
		assert_split(&pair, splits[i][0], splits[i][1]);
	}
	pair_end(&pair);
}

TEST(a_band_s_unused_share_is_lent_and_its_owner_has_it_back_at_once)
{
	struct pair pair;

	pair_begin(&pair, "[resource r]\ndevice = /d\nmax = 500iops\n" TWO_CLASSES TABLE("iops"));
	pair.wanted_iops[W1] = 20;
	pair_run(&pair, 0, OTHER, 50);
	assert_split(&pair, 20, 480);
	pair.wanted_iops[W1] = 1e4;
	pair_run(&pair, 0, OTHER, 1);
	assert_between(pair.iops[W1], 350, 500);
	pair_run(&pair, 0, OTHER, 10);
	assert_split(&pair, 350, 150);
	pair_end(&pair);
}

TEST(bands_in_bytes_divide_an_opening_in_requests)
{
	struct pair pair;

	pair_begin(&pair, "[resource r]\ndevice = /d\n" TWO_CLASSES TABLE("kB/s"));
	pair.size_bytes[W1] = 5000;
	pair_run(&pair, 70 + 150, OTHER, 50);
	assert_split(&pair, 70, 150);
	pair_end(&pair);
}

TEST(a_band_without_end_still_lends_to_those_outside_it)
{
	struct pair pair;

	pair_begin(&pair, "[resource r]\ndevice = /d\n" TWO_CLASSES "[band 0]\nshare = w1 100%\n");
	pair_run(&pair, 1000, OTHER, 50);
	assert_split(&pair, 990, 10);
	pair.wanted_iops[W1] = 100;
	pair_run(&pair, 1000, OTHER, 50);
	assert_split(&pair, 100, 900);
	pair_end(&pair);
}

TEST(the_leader_is_capped_only_by_bands)
{
	struct pair pair;

	pair_begin(&pair, "[resource r]\ndevice = /d\n" TWO_CLASSES "latency = 1s\n" TABLE("iops"));
	pair_run(&pair, 500, W2, 50);
	assert_split(&pair, 350, 150);
	pair_end(&pair);
	pair_begin(&pair, "[resource r]\ndevice = /d\n" TWO_CLASSES "latency = 1s\n");
	pair_run(&pair, 500, W2, 50);
	assert_int_equal(pair.limits[W2].max_iops, 0);
	for (size_t id = CLASSES; id < ARRAY_SIZE(pair.limits); id++)
		assert_int_equal(pair.limits[id].max_iops + pair.limits[id].share_iops, 0);
	pair_end(&pair);
}

static struct claim random_claim(uint64_t *seed, double total, double *parts, size_t bands)
{
	for (size_t i = 0; i < bands; i++)
		parts[i] = uniform(seed) < 0.4 ? 0 : uniform(seed) / 5;
	return (struct claim){
		.demand = uniform(seed) < 0.5 ? INFINITY : total * uniform(seed) / 2,
		.weight = exp(13 * uniform(seed) - 4.5),
		.min = total * uniform(seed) / 10,
		.max = uniform(seed) < 0.5 ? INFINITY : total * (0.1 + uniform(seed)),
		.parts = uniform(seed) < 0.2 ? NULL : parts,
		.worth = exp(10 * uniform(seed) - 5),
		.moved = uniform(seed) < 0.5 ? 0 : total * (2 * uniform(seed) - 1),
	};
}

TEST(no_bands_and_no_moves_break_the_total_a_floor_or_a_cap)
{
	uint64_t seed = 11;

	for (int round = 0; round < 20000; round++) {
		double total = exp(20 * uniform(&seed)), used = 0, wanted = 0, parts[5][4];
		struct bands bands = { .count = (size_t)(5 * uniform(&seed)) };
		struct claim claims[5];

		for (size_t i = 0; i < bands.count; i++)
			bands.ends[i] = (i ? bands.ends[i - 1] : 0) + total * uniform(&seed);
		if (bands.count && uniform(&seed) < 0.3)
			bands.ends[bands.count - 1] = INFINITY;
		for (size_t i = 0; i < ARRAY_SIZE(claims); i++)
			claims[i] = random_claim(&seed, total, parts[i], bands.count);
		share_by_bands(total, &bands, claims, ARRAY_SIZE(claims));
		for (size_t i = 0; i < ARRAY_SIZE(claims); i++) {
			assert_between(claims[i].limit, claims[i].min, fmin(total, claims[i].max));
			used += fmin(claims[i].demand, claims[i].limit);
			wanted += fmin(claims[i].demand, claims[i].max);
		}
		assert_between(used, 0.999 * fmin(total, wanted), 1.000001 * total);
	}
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
		IN_SCRATCH(bands_fill_in_order_and_classes_are_equal_beyond_them),
		IN_SCRATCH(a_band_s_unused_share_is_lent_and_its_owner_has_it_back_at_once),
		IN_SCRATCH(bands_in_bytes_divide_an_opening_in_requests),
		IN_SCRATCH(a_band_without_end_still_lends_to_those_outside_it),
		IN_SCRATCH(the_leader_is_capped_only_by_bands),
		IN_SCRATCH(no_bands_and_no_moves_break_the_total_a_floor_or_a_cap),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
