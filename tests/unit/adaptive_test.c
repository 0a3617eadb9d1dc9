#include <math.h>

#include "base/memory.h"
#include "controller/controller.h"
#include "support.h"

/* The plants that Triage identified: y(k) = a y(k-1) + b u(k), in ms and IO/s. */
struct plant {
	double a, b;
	double latency, opening;
};

static const struct plant cache = { 0.04554, 0.003827, 1, 5000 };
static const struct plant disk = { 0.001109, 0.1377, 1, 500 };

static double run(struct plant *plant, void *controller, double goal, int steps)
{
	while (steps--) {
		plant->latency = plant->a * plant->latency + plant->b * plant->opening;
		plant->opening = adaptive_controller.step(
			controller,
			&(struct observation){ .latency_ns = plant->latency * 1e6,
					       .set_point_ns = goal * 1e6,
					       .opening = plant->opening,
					       .settings = &(struct resource_config){} });
	}
	return plant->latency / goal;
}

TEST(one_set_of_constants_settles_on_cache_and_on_disk)
{
	AUTO_FREE void *controller = must_calloc(1, adaptive_controller.state_bytes);
	struct plant plant = disk;

	assert_between(run(&plant, controller, 20, 8), 0.97, 1.03);
	plant.a = cache.a;
	plant.b = cache.b;
	assert_between(run(&plant, controller, 4, 10), 0.97, 1.03);
}

TEST(after_a_long_calm_it_follows_a_doubled_capacity_without_overshoot)
{
	AUTO_FREE void *controller = must_calloc(1, adaptive_controller.state_bytes);
	struct plant plant = cache;

	assert_between(run(&plant, controller, 4, 100000), 0.999, 1.001);
	plant.b /= 2;
	for (int i = 0; i < 5; i++)
		assert_between(run(&plant, controller, 4, 1), 0.45, 1.1);
	assert_between(run(&plant, controller, 4, 1), 0.95, 1.05);
}

TEST(no_input_gives_a_wild_opening_or_opens_over_the_set_point)
{
	AUTO_FREE void *controller = must_calloc(1, adaptive_controller.state_bytes);
	uint64_t seed = 1;

	for (int i = 0; i < 200000; i++) {
		double spread = i % 2000 < 1000 ? 20 : 0.1;
		struct observation seen = {
			.latency_ns = 1e6 * exp(spread * (uniform(&seed) - 0.5)),
			.set_point_ns = 1e6,
			.opening = exp(spread * uniform(&seed)),
			.settings = &(struct resource_config){},
		};
		double step = adaptive_controller.step(controller, &seen) / seen.opening;

		assert_between(step, 0.25, seen.latency_ns > seen.set_point_ns ? 1 : 4);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(one_set_of_constants_settles_on_cache_and_on_disk),
		cmocka_unit_test(after_a_long_calm_it_follows_a_doubled_capacity_without_overshoot),
		cmocka_unit_test(no_input_gives_a_wild_opening_or_opens_over_the_set_point),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
