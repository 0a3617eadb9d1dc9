/* What must hold for every controller, and what is each one's own. */
#include <math.h>

#include "base/memory.h"
#include "controller/controller.h"
#include "controller/identify.h"
#include "support.h"

#define GOAL_MS 4

/* y(k) = a y(k-1) + b u(k), in ms and IO/s, behind a gate that takes whole numbers. */
struct loop {
	struct resource_config settings;
	void *state;
	double a, b, noise;
	double latency_ms, opening;
	uint64_t seed;
};

static struct loop cache_under(size_t kind)
{
	return (struct loop){
		.settings.controller = (enum controller_kind)kind,
		.state = must_calloc(1, controller_of((enum controller_kind)kind)->state_bytes),
		.a = 0.04554,
		.b = 0.003827,
		.opening = 3000,
	};
}

static double wish(struct loop *loop, double latency_ms, double opening)
{
	return controller_of(loop->settings.controller)
		->step(loop->state, &(struct observation){ .latency_ns = latency_ms * 1e6,
							   .set_point_ns = GOAL_MS * 1e6,
							   .opening = opening,
							   .duration_ns = NSEC_PER_SEC,
							   .settings = &loop->settings });
}

/* Returns the largest relative error of the last ten steps. */
static double run(struct loop *loop, int steps)
{
	double worst = 0;

	while (steps--) {
		double noise = 1 + loop->noise * (2 * uniform(&loop->seed) - 1);

		loop->latency_ms = loop->a * loop->latency_ms + loop->b * loop->opening;
		loop->opening = fmax(1, round(wish(loop, noise * loop->latency_ms, loop->opening)));
		worst = steps < 10 ? fmax(worst, fabs(loop->latency_ms / GOAL_MS - 1)) : 0;
	}
	return worst;
}

TEST(no_input_gives_a_nan_or_an_opening_out_of_range)
{
	uint64_t seed = 5;

	for (size_t variant = 0; variant < 2 * (size_t)CONTROLLER_KINDS; variant++) {
		struct loop loop = cache_under(variant / 2);

		if (variant % 2)
			loop.settings =
				(struct resource_config){ .controller = loop.settings.controller,
							  .reset = RESET_OPEN,
							  .filter = FILTER_MEDIAN,
							  .gain_per_ms = 1e9,
							  .gate = GATE_CAP,
							  .low = { 2, 3999999 },
							  .high = { 1e9, 4000001 } };
		for (int i = 0; i < 50000; i++) {
			double spread = i % 2000 < 1000 ? 24 : 0.1;
			double latency_ms =
				i % 97 ? GOAL_MS * exp(spread * (uniform(&seed) - 0.5)) : GOAL_MS;

			assert_between(wish(&loop, latency_ms, exp(0.8 * spread * uniform(&seed))),
				       MIN_OPENING, MAX_OPENING);
		}
		free(loop.state);
	}
}

TEST(each_recovers_from_a_step_of_100_times_in_the_plant_s_gain)
{
	for (size_t round = 0; round < 10 * (size_t)CONTROLLER_KINDS; round++) {
		struct loop loop = cache_under(round % CONTROLLER_KINDS);

		loop.seed = round;
		loop.noise = 0.02;
		loop.b /= 10;
		assert_between(run(&loop, 300), 0, 0.1);
		loop.b *= 100;
		assert_between(run(&loop, 150), 0, 0.1);
		loop.b /= 100;
		assert_between(run(&loop, 150), 0, 0.1);
		free(loop.state);
	}
}

/* While the load is light, latency is far under the goal and little of the opening is used. */
TEST(each_recovers_from_a_long_idle_spell)
{
	for (size_t round = 0; round < 5 * (size_t)CONTROLLER_KINDS; round++) {
		struct loop loop = cache_under(round % CONTROLLER_KINDS);

		loop.seed = round;
		loop.noise = 0.02;
		run(&loop, 100);
		for (int i = 0; i < 20000; i++)
			loop.opening = wish(&loop, 0.2 + 0.01 * uniform(&loop.seed),
					    5 + uniform(&loop.seed));
		assert_between(run(&loop, 150), 0, 0.1);
		free(loop.state);
	}
}

TEST(integral_with_a_set_gain_is_stable_only_up_to_the_published_one)
{
	struct loop loop = cache_under(CONTROLLER_INTEGRAL);

	loop.opening = 950;
	loop.settings.gain_per_ms = 530;
	assert_between(run(&loop, 500), 0, 0.05);
	loop.settings.gain_per_ms = 560;
	loop.b *= 1.01;
	assert_between(run(&loop, 500), 0.3, INFINITY);
	free(loop.state);
}

TEST(autogain_settles_from_a_gain_far_too_high_or_low)
{
	for (int doublings = -8; doublings <= 8; doublings += 4) {
		struct loop loop = cache_under(CONTROLLER_AUTOGAIN);

		loop.settings.gain_per_ms = ldexp(40, doublings);
		loop.noise = 0.02;
		assert_between(run(&loop, 200), 0, 0.05);
		free(loop.state);
	}
}

TEST(autogain_starts_on_the_line_between_its_calibrated_points)
{
	struct loop loop = cache_under(CONTROLLER_AUTOGAIN);

	loop.settings.gate = GATE_CAP;
	loop.settings.low = (struct load_point){ 100, 2000000 };
	loop.settings.high = (struct load_point){ 900, 10000000 };
	assert_between(wish(&loop, 30, 5000), 299, 301);

	/* The gain is 300 IO/s over an error that falls from 2 ms to none in 12 steps. */
	assert_between(wish(&loop, GOAL_MS - 1, 300), 324, 326);
	free(loop.state);
}

TEST(the_published_reset_law_opens_fully_and_ours_does_not)
{
	for (size_t reset = 0; reset < RESET_KINDS; reset++) {
		struct loop loop = cache_under(CONTROLLER_ADAPTIVE);

		loop.settings.reset = (enum reset_kind)reset;
		loop.settings.max.per_second = 5000;
		assert_between(run(&loop, 50), 0, 0.01);
		loop.b *= 2;
		run(&loop, 1);
		assert_between(loop.opening, reset == RESET_OPEN ? 5000 : 400,
			       reset == RESET_OPEN ? 5000 : 800);
		assert_between(run(&loop, 20), 0, 0.01);
		free(loop.state);
	}
}

TEST(white_noise_identifies_a_plant_and_its_stable_gain)
{
	double u[400], y[400], latency = 0;
	struct plant_model model;
	uint64_t seed = 9;

	for (size_t k = 0; k < ARRAY_SIZE(u); k++) {
		u[k] = 2000 * uniform(&seed);
		y[k] = 2 + (latency = 0.3 * latency + 0.004 * u[k] + uniform(&seed));
	}
	assert_true(plant_identify(u, y, ARRAY_SIZE(u), &model));
	assert_between(model.a, 0.27, 0.33);
	assert_between(plant_stable_gain(&model), 620, 680);
	assert_between(model.r_squared, 0.97, 0.995);
	assert_between(model.residual_correlation, -0.15, 0.15);
	assert_false(plant_identify((double[20]){}, y, 20, &model));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(no_input_gives_a_nan_or_an_opening_out_of_range),
		IN_SCRATCH(each_recovers_from_a_step_of_100_times_in_the_plant_s_gain),
		IN_SCRATCH(each_recovers_from_a_long_idle_spell),
		IN_SCRATCH(integral_with_a_set_gain_is_stable_only_up_to_the_published_one),
		IN_SCRATCH(autogain_settles_from_a_gain_far_too_high_or_low),
		IN_SCRATCH(autogain_starts_on_the_line_between_its_calibrated_points),
		IN_SCRATCH(the_published_reset_law_opens_fully_and_ours_does_not),
		IN_SCRATCH(white_noise_identifies_a_plant_and_its_stable_gain),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
