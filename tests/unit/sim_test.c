/* The simulator against queueing theory, and the daemon's loop against the simulator. */
#include <math.h>

#include "base/memory.h"
#include "simulated.h"
#include "support.h"

#define ARRAY "[storage]\nservers = 4\nservice = 2ms\nnoise = 10%\n"
#define DB_AND_BATCH                                                                               \
	"[workload db]\nrate = 100iops\n[workload batch]\nclients = 64\n[class batch]\n"

/* Pollaczek and Khinchine: the wait is the service time times load (1 + noise^2) / 2 (1 - load). */
TEST(random_arrivals_wait_as_queueing_theory_says)
{
	AUTO_RUN struct run run = run_scenario(
		"%s",
		"[simulation]\nduration = 200s\n[storage]\nservice = 1ms\nnoise = 50%\n[workload other]\nrate = 500iops\n");

	assert_between(run_iops(&run, 0), 490, 510);
	assert_between(run_latency_ms(&run, 0, "mean"), 1.58, 1.67);
}

TEST(clients_follow_their_script_and_little_s_law)
{
	AUTO_RUN struct run run = run_scenario(
		"%s", "[simulation]\nduration = 20s\n" ARRAY
		      "[workload other]\nclients = 2\nclients = 0 at 10s\nthink = 8ms\n");

	assert_between(run_iops(&run, 0), 94, 106);
}

TEST(bursts_raise_the_mean_by_their_share_of_the_time)
{
	AUTO_RUN struct run run = run_scenario(
		"%s",
		"[simulation]\nduration = 2000s\n" ARRAY
		"[workload other]\nrate = 10iops\nburst = 11\nburst_length = 1s\nburst_gap = 4s\n");

	assert_between(run_iops(&run, 0), 26, 34);
}

TEST(every_controller_holds_a_goal_under_every_gate)
{
	for (size_t round = 0; round < (size_t)CONTROLLER_KINDS * (GATE_OBSERVE - GATE_DEPTH);
	     round++) {
		const char *gate = gate_name(GATE_DEPTH + round / CONTROLLER_KINDS),
			   *controller = controller_name(round % CONTROLLER_KINDS);
		AUTO_FREE char *text = must_format(
			"[simulation]\nduration = 40s\n%s[resource r]\ngate = %s\ncontroller = %s\n"
			"[class db]\nlatency = mean=8ms\n" DB_AND_BATCH,
			ARRAY, gate, controller);
		AUTO_RUN struct run run = run_scenario("%s", text);

		assert_between(run_latency_ms(&run, 0, "mean"), 2, 12);
		assert_between(run_iops(&run, 1), 600, 1950);
	}
}

TEST(a_smooth_rate_holds_a_tail_near_the_capacity)
{
	AUTO_RUN struct run run = run_scenario(
		"%s", "[simulation]\nduration = 120s\n" ARRAY "[resource r]\ngate = packets\n"
		      "[class db]\nlatency = p99=6ms\n" DB_AND_BATCH);

	assert_between(run_latency_ms(&run, 0, "p99"), 2, 6);
	assert_between(run_iops(&run, 1), 1750, 1950);
}

TEST(observe_slows_nobody)
{
	AUTO_RUN struct run run = run_scenario(
		"%s", "[simulation]\nduration = 10s\n[resource r]\ngate = observe\n"
		      "[class db]\nlatency = mean=8ms\n" DB_AND_BATCH "max = 100iops\n" ARRAY);

	assert_between(run_latency_ms(&run, 0, "mean"), 30, 38);
}

TEST(classes_with_goals_that_fill_the_storage_are_slowed_for_each_other)
{
	AUTO_RUN struct run run = run_scenario(
		"%s",
		"[simulation]\nduration = 20s\n[resource r]\nallocator = bands\n"
		"[class db]\nlatency = mean=8ms\n[class web]\nlatency = mean=100ms\n"
		"[workload db]\nclients = 4\n[workload web]\nclients = 16\nclass = web\n[class api]\nlatency = mean=100ms\n"
		"[workload api]\nclients = 16\n" ARRAY);

	assert_between(run_latency_ms(&run, 0, "mean"), 2, 10);
	assert_between(run_iops(&run, 0) + run_iops(&run, 1) + run_iops(&run, 2), 1900, 2010);
}

TEST(learning_does_not_lend_away_a_share_that_its_owner_is_not_using)
{
	AUTO_RUN struct run run = run_scenario(
		"%s",
		"[simulation]\nduration = 80s\n[storage]\nservers = 8\nservice = 4ms\n"
		"[resource r]\ngate = packets\nmax = 600iops\n[class a]\nlatency = 20ms\n[class b]\nlatency = 20ms\n"
		"[workload a]\nclients = 32\n[workload b]\nrate = 5iops\nrate = 200iops at 60s\n");

	assert_between(run_latency_ms(&run, 1, "mean"), 4, 20);
}

TEST(a_class_cannot_close_the_gate_below_its_first_band)
{
	AUTO_RUN struct run run =
		run_scenario("%s", "[simulation]\nduration = 20s\n[resource r]\ngate = cap\n"
				   "[class db]\nlatency = mean=4ms\n" DB_AND_BATCH ARRAY
				   "[band 0]\nup_to = 1200iops\nshare = batch 100%\n");

	assert_between(run_iops(&run, 1), 1100, 1950);
}

TEST(a_capacity_that_halves_and_comes_back_is_not_taken_for_a_futile_descent)
{
	AUTO_RUN struct run run = run_scenario(
		"%s",
		"[simulation]\nduration = 40s\n[storage]\nservice = 4ms\nnoise = 2%\n"
		"servers = 8\nservers = 4 at 5s\nservers = 8 at 10s\n[class db]\nlatency = p99=12ms\n" DB_AND_BATCH);

	assert_between(run_iops(&run, 0) + run_iops(&run, 1), 1800, 1900);
}

TEST(a_mistake_in_a_scenario_is_named_with_its_line)
{
	static const char *const cases[][2] = {
		{ "[workload other]\nrate = 9iops\n", "test.ini: there is no [storage]" },
		{ ARRAY, "test.ini: there is no workload" },
		{ ARRAY "[storage]\n", ":5: this section is already on line 1" },
		{ "[storage disk]\n", ":1: the section takes no name" },
		{ ARRAY "servers = 2\n", ":5: servers: a further value needs a time" },
		{ ARRAY "servers = 0 at 9s\n", ":5: servers: \"0\" is not a whole number from 1" },
		{ ARRAY "b = 1\n", ":1: a and b need model = linear" },
		{ "[storage]\nservice = 1ms at 9s\n", "no service time to start with" },
		{ ARRAY "[workload db]\nclients = 1\n", ":5: there is no [class db]" },
		{ ARRAY "[workload other]\n", "needs either clients or a rate" },
		{ ARRAY "[workload other]\nrate = 9MB/s\n", ":6: rate: \"9MB/s\" is not in iops" },
		{ ARRAY "[workload other]\nclients = 1\nburst = 2\n", "needs all of burst" },
		{ ARRAY "[workload other]\nrate = 1G iops\n", "more than the limit" },
		{ ARRAY "[simulation]\nloop = controller\n", ":5: loop = controller needs" },
		{ ARRAY "[simulation]\nresource = x\n", "there is no [resource x]" },
		{ ARRAY "dies = 2\n", ":1: dies needs model = ssd" },
		{ ARRAY "model = ssd\n", "need model = queue or linear" },
		{ "[storage]\nmodel = hdd\ndies = 2\n", "dies" },
		{ ARRAY "slowdown = 0\n", ":5: slowdown: \"0\" is outside" },
		{ ARRAY "[workload other]\noperation = wirte\n", "did you mean \"write\"" },
		{ ARRAY "[resource a]\n[resource b]\n", "several resources" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_SCENARIO struct scenario scenario = {};

		put_file("test.ini", cases[i][0]);
		assert_true(scenario_load("test.ini", NULL, &scenario) < 0);
		assert_says(cases[i][1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(random_arrivals_wait_as_queueing_theory_says),
		IN_SCRATCH(clients_follow_their_script_and_little_s_law),
		IN_SCRATCH(bursts_raise_the_mean_by_their_share_of_the_time),
		IN_SCRATCH(every_controller_holds_a_goal_under_every_gate),
		IN_SCRATCH(a_smooth_rate_holds_a_tail_near_the_capacity),
		IN_SCRATCH(observe_slows_nobody),
		IN_SCRATCH(classes_with_goals_that_fill_the_storage_are_slowed_for_each_other),
		IN_SCRATCH(learning_does_not_lend_away_a_share_that_its_owner_is_not_using),
		IN_SCRATCH(a_class_cannot_close_the_gate_below_its_first_band),
		IN_SCRATCH(a_capacity_that_halves_and_comes_back_is_not_taken_for_a_futile_descent),
		IN_SCRATCH(a_mistake_in_a_scenario_is_named_with_its_line),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
