/*
 * The governor under the gates `packets` and `delay`, against a queue that a neighbour keeps full.
 */
#include <math.h>

#include "base/memory.h"
#include "control/governor.h"
#include "gate/gate.h"
#include "support.h"

#define PERIOD_NS (100 * NSEC_PER_MSEC)
#define STEPS 100
#define DB_IOS 10
#define SERVERS 4
#define NEIGHBOUR_DEPTH 64

struct world {
	struct config config;
	struct governor governor;
	uint64_t now_ns;
	double capacity_iops;
	double service_ns;
	double queued; /* in the device */
	bool neighbour_rests;
};

struct outcome {
	double over_share; /* of the periods */
	double mean_ns;
	double utilisation;
};

static void begin(struct world *world, const struct gate *gate, const char *settings,
		  const char *goal)
{
	AUTO_FREE char *text = must_format(
		"[resource r]\ndevice=/d\n%s\n[class db]\ninitiator=192.0.2.2\nlatency=%s\n",
		settings, goal);

	*world = (struct world){ .now_ns = 1000 * NSEC_PER_SEC,
				 .capacity_iops = 2000,
				 .service_ns = 2e6 };
	assert_int_equal(load_text(text, &world->config), 0);
	governor_init(&world->governor, &world->config, world->config.resources, &gate->traits);
}

static void end(struct world *world)
{
	governor_free(&world->governor);
	config_free(&world->config);
}

/*
 * A fluid queue: what the gate admits beyond the capacity piles up, until the neighbour runs out.
 */
static double serve(struct world *world, double *latency_ns)
{
	const struct decision *decision = &world->governor.decision;
	double step_s = seconds(PERIOD_NS) / STEPS, served = 0;

	if (world->neighbour_rests) {
		*latency_ns = world->service_ns;
		return DB_IOS;
	}
	*latency_ns = 0;
	for (int i = 0; i < STEPS; i++) {
		double round_s = (world->service_ns + decision->delay_ns) / 1e9 +
				 world->queued / world->capacity_iops;
		double admitted = NEIGHBOUR_DEPTH / round_s * step_s, done;

		if (decision->smooth && decision->opening > 0)
			admitted = fmin(admitted, decision->opening * step_s);
		else if (decision->delay_ns == 0)
			admitted = fmax(admitted, NEIGHBOUR_DEPTH - SERVERS - world->queued);
		done = fmin(world->queued + admitted, world->capacity_iops * step_s);
		world->queued += admitted - done;
		served += done;
		*latency_ns +=
			(world->service_ns + 1e9 * world->queued / world->capacity_iops) / STEPS;
	}
	return served;
}

static struct usage usage_of(double ios, double latency_ns, double wait_ns)
{
	return (struct usage){ ios,	   ios,
			       ios * 4096, ios * latency_ns,
			       wait_ns,	   ios * latency_ns + wait_ns };
}

static struct outcome pass(struct world *world, double duration_s)
{
	int periods = (int)lround(10 * duration_s);
	struct outcome outcome = {};

	for (int i = 0; i < periods; i++) {
		double latency_ns, served = serve(world, &latency_ns);
		double present_ns =
			world->neighbour_rests ? 0 : NEIGHBOUR_DEPTH * (double)PERIOD_NS;
		uint32_t histogram[HISTOGRAM_BUCKETS] = {};
		struct class_sample classes[] = {
			{ .usage = usage_of(served - DB_IOS, latency_ns,
					    fmax(0, present_ns - served * latency_ns)) },
			{ usage_of(DB_IOS, latency_ns, 0),
			  {
				  .ios = DB_IOS,
				  .latency_ns = DB_IOS * latency_ns,
				  .requests = DB_IOS,
				  .device_ns = DB_IOS * latency_ns,
				  .histogram = histogram,
			  } },
		};
		struct sample sample = { .now_ns = world->now_ns += PERIOD_NS,
					 .duration_ns = PERIOD_NS,
					 .busiest_disk_share = 1,
					 .classes = classes };

		histogram[histogram_bucket((uint64_t)latency_ns)] = DB_IOS;
		usage_add(&sample.total, &classes[0].usage);
		usage_add(&sample.total, &classes[1].usage);
		governor_step(&world->governor, &sample, 110);
		if (latency_ns > (double)world->config.classes[1].goals->latency_ns)
			outcome.over_share += 1.0 / periods;
		outcome.mean_ns += latency_ns / periods;
		outcome.utilisation += served / seconds(PERIOD_NS) / world->capacity_iops / periods;
	}
	return outcome;
}

TEST(a_smooth_rate_settles_at_the_knee_of_storage_of_any_speed)
{
	static const struct {
		const char *goal;
		double speed;
	} arrays[] = { { "p99=6ms", 1 }, { "p99=48ms", 0.125 }, { "p99=600us", 10 } };

	for (size_t i = 0; i < ARRAY_SIZE(arrays); i++) {
		struct outcome outcome;
		struct world world;

		begin(&world, &packets_gate, "", arrays[i].goal);
		world.capacity_iops *= arrays[i].speed;
		world.service_ns /= arrays[i].speed;
		pass(&world, 5);
		outcome = pass(&world, 600);
		assert_between(outcome.over_share, 0, 0.01);
		assert_between(outcome.utilisation, 0.93, 1.001);
		end(&world);
	}
}

TEST(a_smooth_rate_follows_capacity_down_and_up)
{
	struct world world;

	begin(&world, &packets_gate, "", "p99=6ms");
	pass(&world, 20);
	world.capacity_iops = 1000;
	pass(&world, 2);
	assert_between(pass(&world, 30).over_share, 0, 0.03);
	assert_between(pass(&world, 10).utilisation, 0.9, 1.001);
	world.capacity_iops = 2000;
	pass(&world, 10);
	assert_between(pass(&world, 10).utilisation, 0.9, 1.001);
	end(&world);
}

TEST(a_hiccup_costs_the_neighbours_only_a_moment)
{
	struct world world;

	begin(&world, &packets_gate, "", "p99=6ms");
	pass(&world, 20);
	world.queued = NEIGHBOUR_DEPTH;
	pass(&world, 2);
	assert_between(pass(&world, 5).utilisation, 0.9, 1.001);
	end(&world);
}

TEST(a_neighbour_s_first_backlog_is_drained_at_once)
{
	struct world world;

	begin(&world, &packets_gate, "", "p99=6ms");
	pass(&world, 0.4);
	assert_between(pass(&world, 2).over_share, 0, 0);
	end(&world);
}

TEST(slow_io_before_a_neighbour_starts_does_not_make_the_storage_look_small)
{
	struct world world;

	begin(&world, &packets_gate, "", "p99=6ms");
	world.neighbour_rests = true;
	world.service_ns = 7e6;
	pass(&world, 0.1);
	world.service_ns = 2e6;
	pass(&world, 0.6);
	world.neighbour_rests = false;
	pass(&world, 0.5);
	assert_between(pass(&world, 1).utilisation, 0.9, 1.001);
	end(&world);
}

TEST(a_rate_is_lowered_while_its_neighbour_rests_and_comes_back_with_it)
{
	struct world world;

	begin(&world, &packets_gate, "", "p99=6ms");
	pass(&world, 2);
	world.neighbour_rests = true;
	pass(&world, 5);
	assert_between(world.governor.decision.opening, 500, 1500);
	world.neighbour_rests = false;
	pass(&world, 0.5);
	assert_between(pass(&world, 1).utilisation, 0.9, 1.001);
	end(&world);
}

TEST(a_delay_holds_a_mean_under_each_controller_and_filter)
{
	static const char *const settings[] = { "", "controller=pid",
						"controller=pid\nfilter=median" };

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		struct world world;

		begin(&world, &delay_gate, settings[i], "mean=10ms");
		pass(&world, 5);
		assert_between(pass(&world, 20).mean_ns, 8e6, 10.5e6);
		world.capacity_iops = 1000;
		pass(&world, 5);
		assert_between(pass(&world, 20).mean_ns, 8e6, 10.5e6);
		assert_true(i == 0 || fmod(world.governor.decision.delay_ns, 500000) == 0);
		end(&world);
	}
}

TEST(a_delay_stays_within_its_bound_and_ends_when_the_goal_holds_without)
{
	struct world world;

	begin(&world, &delay_gate, "controller=pid\nmax_delay=20ms", "mean=5ms");
	for (int i = 0; i < 20; i++) {
		pass(&world, 1);
		assert_between(world.governor.decision.delay_ns, 0, 20e6);
	}
	assert_true(world.governor.decision.delay_ns > 10e6);
	world.capacity_iops = 20000;
	pass(&world, 20);
	assert_true(world.governor.decision.delay_ns == 0);
	end(&world);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(a_smooth_rate_settles_at_the_knee_of_storage_of_any_speed),
		IN_SCRATCH(a_smooth_rate_follows_capacity_down_and_up),
		IN_SCRATCH(a_hiccup_costs_the_neighbours_only_a_moment),
		IN_SCRATCH(a_neighbour_s_first_backlog_is_drained_at_once),
		IN_SCRATCH(slow_io_before_a_neighbour_starts_does_not_make_the_storage_look_small),
		IN_SCRATCH(a_rate_is_lowered_while_its_neighbour_rests_and_comes_back_with_it),
		IN_SCRATCH(a_delay_holds_a_mean_under_each_controller_and_filter),
		IN_SCRATCH(a_delay_stays_within_its_bound_and_ends_when_the_goal_holds_without),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
