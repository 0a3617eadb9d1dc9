/* The governor against a queue with a number of servers, under a gate on its depth. */
#include <math.h>

#include "control/governor.h"
#include "maps.h"
#include "support.h"

#define PERIOD_NS (100 * NSEC_PER_MSEC)

enum {
	OTHER,
	DB,
	WEB,
	CLASSES
};

struct world {
	struct config config;
	struct governor governor;
	uint64_t now_ns;
	double servers, service_ns;
	double neighbour_depth, neighbour_request_bytes;
	double protected_ios[CLASSES]; /* in each period */
	uint64_t stalled_ns;
	bool db_writes;
	double latency_ns, throughput_share; /* of the last period */
};

static void begin(struct world *world, const char *db_goal, const char *web_goal)
{
	static const struct gate_traits depth = { .unit = OPENING_DEPTH, .reaches_root = true };
	char text[256];

	*world = (struct world){
		.now_ns = 1000 * NSEC_PER_SEC,
		.servers = 4,
		.service_ns = 2e6,
		.neighbour_depth = 64,
		.neighbour_request_bytes = 4096,
		.protected_ios = { [DB] = 10 },
	};
	snprintf(text, sizeof(text),
		 "[resource r]\ndevice=/d\n[class db]\ncgroup=/db\nlatency=%s\n"
		 "[class web]\ncgroup=/web\nlatency=%s\n",
		 db_goal, web_goal);
	assert_int_equal(load_text(text, &world->config), 0);
	governor_init(&world->governor, &world->config, world->config.resources, &depth);
}

static void end(struct world *world)
{
	governor_free(&world->governor);
	config_free(&world->config);
}

static struct usage usage_of(double requests, double request_bytes, double latency_ns)
{
	return (struct usage){ requests,
			       requests,
			       requests * request_bytes,
			       requests * latency_ns,
			       0,
			       requests * latency_ns };
}

static void pass_period(struct world *world)
{
	const struct decision *decision = &world->governor.decision;
	double depth =
		fmin(world->neighbour_depth, decision->opening > 0 ? decision->opening : 1e9);
	double bytes = fmin(world->neighbour_request_bytes, decision->request_bytes ?: 1e9);
	double latency_ns =
		world->service_ns * fmax(1, depth * fmax(1, bytes / 16384) / world->servers);
	struct class_sample classes[CLASSES] = {};
	struct sample sample = { .duration_ns = PERIOD_NS,
				 .busiest_disk_share = 1,
				 .classes = classes };
	uint32_t histograms[CLASSES][HISTOGRAM_BUCKETS] = {};

	classes[OTHER].usage = usage_of(depth * PERIOD_NS / latency_ns, bytes, latency_ns);
	for (size_t id = DB; id < CLASSES; id++) {
		double ios = world->protected_ios[id];

		histograms[id][histogram_bucket((uint64_t)latency_ns)] = (uint32_t)ios;
		classes[id].waited = (struct waited){
			.ios = ios,
			.latency_ns = ios * latency_ns,
			.requests = ios,
			.device_ns = ios * latency_ns,
			.histogram = histograms[id],
			.stalled_ns = id == DB ? world->stalled_ns : 0,
			.has_written = id == DB && world->db_writes && ios > 0,
		};
	}
	sample.total = classes[OTHER].usage;
	sample.now_ns = world->now_ns += PERIOD_NS;
	world->latency_ns = latency_ns;
	world->throughput_share = depth * world->service_ns / latency_ns / world->servers;
	governor_step(&world->governor, &sample, 10);
}

/* Returns the share of the periods in which latency was over the bound. */
static double pass_seconds(struct world *world, int count, double bound_ns)
{
	double over = 0;

	for (int i = 0; i < 10 * count; i++) {
		pass_period(world);
		over += world->latency_ns > bound_ns;
	}
	return over / (10 * count);
}

TEST(a_goal_holds_on_storage_of_any_speed_at_full_throughput)
{
	static const struct {
		const char *goal;
		double service_ns, servers;
	} arrays[] = { { "p99=5ms", 2e6, 4 }, { "p99=40ms", 16e6, 4 }, { "p99=250us", 1e5, 12 } };

	for (size_t i = 0; i < ARRAY_SIZE(arrays); i++) {
		struct world world;

		begin(&world, arrays[i].goal, "1s");
		world.service_ns = arrays[i].service_ns;
		world.servers = arrays[i].servers;
		pass_seconds(&world, 2, 0);
		assert_between(pass_seconds(&world, 600, 2.5 * world.service_ns), 0, 0.01);
		assert_between(world.throughput_share, 0.99, 1.01);
		end(&world);
	}
}

TEST(with_no_goal_in_danger_the_gate_stays_open)
{
	struct world world;

	begin(&world, "p99=35ms", "1s");
	pass_seconds(&world, 30, 0);
	assert_true(world.governor.decision.opening == 0);
	end(&world);
}

TEST(the_tightest_active_goal_sets_the_opening)
{
	struct world world;

	begin(&world, "mean=20ms", "p99=5ms");
	world.protected_ios[WEB] = 10;
	pass_seconds(&world, 3, 0);
	assert_between(world.latency_ns, 2e6, 5e6);
	assert_int_equal(world.governor.decision.leader_class_id, WEB);

	world.protected_ios[WEB] = 0;
	pass_seconds(&world, 5, 0);
	assert_between(world.latency_ns, 10e6, 20e6);
	world.protected_ios[DB] = 0;
	pass_seconds(&world, 2, 0);
	assert_true(world.governor.decision.opening == 0);
	end(&world);
}

TEST(the_opening_follows_a_change_of_capacity_within_two_seconds)
{
	struct world world;

	begin(&world, "p99=5ms", "1s");
	pass_seconds(&world, 10, 0);
	world.servers = 2;
	pass_seconds(&world, 2, 0);
	assert_between(world.latency_ns, 2e6, 5e6);
	world.servers = 8;
	pass_seconds(&world, 2, 0);
	assert_between(world.throughput_share, 0.97, 1.01);
	end(&world);
}

TEST(storage_that_slows_down_within_a_period_is_not_taken_for_a_plateau)
{
	for (int tenths = 40; tenths <= 80; tenths++) {
		struct world world;

		begin(&world, "p99=12ms", "1s");
		world.service_ns = 4e6;
		world.servers = 8;
		pass_seconds(&world, 5, 0);
		world.servers = tenths / 10.0;
		pass_period(&world);
		world.servers = 4;
		pass_seconds(&world, 1, 0);
		assert_between(pass_seconds(&world, 4, 10e6), 0, 0.05);
		end(&world);
	}
}

TEST(a_goal_out_of_reach_does_not_strangle_the_neighbours)
{
	struct world world;

	begin(&world, "p99=1ms", "1s");
	pass_seconds(&world, 5, 0);
	assert_true(reach_given_up(&world.governor.leader->reach));
	assert_between(world.throughput_share, 0.99, 1.01);
	assert_between(world.latency_ns, 2e6, 4e6);

	world.service_ns = 0.4e6;
	pass_seconds(&world, 40, 0);
	assert_false(reach_given_up(&world.governor.leader->reach));
	assert_between(world.latency_ns, 0.4e6, 1e6);
	end(&world);
}

TEST(a_goal_out_of_reach_is_called_so_although_latency_wavers)
{
	for (int percent = 0; percent <= 9; percent++) {
		struct world world;

		begin(&world, "p99=1ms", "1s");
		for (int period = 0; period < 25; period++) {
			world.service_ns = 2e6 * (period < 6 ? 1 + percent / 100.0 : 1);
			pass_period(&world);
		}
		assert_true(reach_given_up(&world.governor.leader->reach));
		end(&world);
	}
}

TEST(a_goal_just_above_the_idle_latency_does_not_either)
{
	struct world world;

	begin(&world, "p99=2.4ms", "1s");
	pass_seconds(&world, 5, 0);
	assert_between(world.throughput_share, 0.75, 1.01);
	assert_between(pass_seconds(&world, 300, 2.4e6), 0, 0.01);
	end(&world);
}

TEST(a_stalled_class_is_not_idle)
{
	struct world world;

	begin(&world, "p99=5ms", "1s");
	world.protected_ios[DB] = 0;
	world.stalled_ns = NSEC_PER_SEC;
	pass_seconds(&world, 1, 0);
	assert_between(world.governor.decision.opening, 1, 10);
	end(&world);
}

/* Returns the opening after db has sent nothing for that long. */
static double fall_silent(struct world *world, int count)
{
	world->protected_ios[DB] = 0;
	pass_seconds(world, count, 0);
	return world->governor.decision.opening;
}

TEST(only_a_writer_that_falls_silent_after_a_jam_keeps_the_gate_for_longer)
{
	struct world world;

	begin(&world, "p99=5ms", "1s");
	pass_seconds(&world, 1, 0);
	assert_between(world.governor.decision.opening, 1, 10);
	assert_between(fall_silent(&world, 2), 0, 0);

	world.db_writes = true;
	world.protected_ios[DB] = 10;
	pass_seconds(&world, 1, 0);
	assert_between(fall_silent(&world, 3), 1, 10);
	assert_between(fall_silent(&world, 2), 0, 0);

	world.protected_ios[DB] = 10;
	pass_seconds(&world, 5, 0);
	assert_between(world.governor.decision.opening, 1, 10);
	assert_between(fall_silent(&world, 2), 0, 0);
	end(&world);
}

TEST(the_request_size_is_capped_only_while_it_breaks_the_goal)
{
	struct world world;

	begin(&world, "p99=10ms", "1s");
	pass_seconds(&world, 3, 0);
	assert_int_equal(world.governor.decision.request_bytes, 0);
	world.neighbour_request_bytes = 1 << 20;
	pass_seconds(&world, 4, 0);
	assert_between(world.governor.decision.request_bytes, 16384, 65536);
	assert_between(world.latency_ns, 2e6, 10e6);
	world.neighbour_request_bytes = 4096;
	pass_seconds(&world, 12, 0);
	assert_int_equal(world.governor.decision.request_bytes, 0);
	end(&world);
}

TEST(a_plateau_from_before_the_requests_were_cut_is_forgotten)
{
	struct world world;

	begin(&world, "p99=10ms", "1s");
	pass_seconds(&world, 3, 0);
	world.service_ns = 30e6;
	for (int i = 0; i < 100 && !aim_on_plateau(&world.governor.leader->aim); i++)
		pass_period(&world);
	for (int i = 0; i < 5; i++)
		pass_period(&world);
	assert_between(world.governor.leader->aim.set_point_ns, 30e6, 300e6);

	world.service_ns = 2e6;
	world.neighbour_request_bytes = 1 << 20;
	for (int i = 0; i < 100 && !world.governor.decision.request_bytes; i++)
		pass_period(&world);
	assert_between(pass_seconds(&world, 3, 10e6), 0, 0.1);
	end(&world);
}

TEST(a_gate_that_stalls_is_changed_rarely_and_a_failed_rise_is_taken_back)
{
	struct ration_request request = { .opening = 1000,
					  .used = 1000,
					  .wish = 2000,
					  .signal_ns = 2e6,
					  .allowed_share = 0.01,
					  .may_open = true };
	struct ration ration;

	ration_start(&ration, 0);
	while (ration_grant(&ration, &request) == request.opening &&
	       request.now_ns < 600 * NSEC_PER_SEC)
		request.now_ns += PERIOD_NS;
	assert_between(seconds(request.now_ns), 30, 300);
	request.opening = request.used = 1090;
	request.must_close = true;
	assert_true(ration_grant(&ration, &request) == 1000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(a_goal_holds_on_storage_of_any_speed_at_full_throughput),
		IN_SCRATCH(with_no_goal_in_danger_the_gate_stays_open),
		IN_SCRATCH(the_tightest_active_goal_sets_the_opening),
		IN_SCRATCH(the_opening_follows_a_change_of_capacity_within_two_seconds),
		IN_SCRATCH(storage_that_slows_down_within_a_period_is_not_taken_for_a_plateau),
		IN_SCRATCH(a_goal_out_of_reach_does_not_strangle_the_neighbours),
		IN_SCRATCH(a_goal_out_of_reach_is_called_so_although_latency_wavers),
		IN_SCRATCH(a_goal_just_above_the_idle_latency_does_not_either),
		IN_SCRATCH(a_stalled_class_is_not_idle),
		IN_SCRATCH(only_a_writer_that_falls_silent_after_a_jam_keeps_the_gate_for_longer),
		IN_SCRATCH(the_request_size_is_capped_only_while_it_breaks_the_goal),
		IN_SCRATCH(a_plateau_from_before_the_requests_were_cut_is_forgotten),
		IN_SCRATCH(a_gate_that_stalls_is_changed_rarely_and_a_failed_rise_is_taken_back),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
