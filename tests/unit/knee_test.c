#include "control/knee.h"

#include "support.h"

#define EDGE_IOPS 2000.0
#define CALM_NS 4e6
#define WINDOW_S 0.1

/* A window in which all of the rate was used, under a goal with much room. */
static double grant(struct knee *knee, double opening, double signal_ns)
{
	struct knee_request request = {
		.now_ns = NSEC_PER_SEC,
		.opening = opening,
		.used = opening,
		.signal_ns = signal_ns,
		.set_point_ns = 10 * CALM_NS,
		.wish = opening * 10 * CALM_NS / signal_ns,
		.lag_s = 2 * WINDOW_S,
		.duration_s = WINDOW_S,
		.ios = 10,
		.allowed_share = 0.01,
	};

	return knee->edge > 0 ? knee_grant(knee, &request) : knee_start(knee, &request);
}

static struct knee settled_at(double signal_ns)
{
	struct knee knee = {};

	grant(&knee, EDGE_IOPS, CALM_NS);
	for (int i = 0; i < 10; i++)
		grant(&knee, EDGE_IOPS, signal_ns);
	return knee;
}

TEST(a_loose_goal_does_not_buy_a_long_queue)
{
	struct knee short_queue = settled_at(1.2 * CALM_NS), long_queue = settled_at(1.9 * CALM_NS);

	assert_true(grant(&short_queue, EDGE_IOPS, 1.2 * CALM_NS) > EDGE_IOPS);
	assert_true(grant(&long_queue, EDGE_IOPS, 1.9 * CALM_NS) < EDGE_IOPS);
}

/* Latency that grows by 5 ms in 100 ms means a rate that is 5% too high. */
TEST(a_queue_that_runs_away_is_stopped_in_one_window)
{
	struct knee knee = settled_at(1.5 * CALM_NS);

	assert_between(grant(&knee, EDGE_IOPS, 1.5 * CALM_NS + 5e6) / EDGE_IOPS, 0.92, 0.95);
}

TEST(the_edge_follows_a_rate_that_creeps_with_its_queue)
{
	struct knee knee = settled_at(1.4 * CALM_NS);
	double opening = EDGE_IOPS;

	for (int i = 0; i < 20; i++) {
		opening *= 1.005;
		grant(&knee, opening, 1.4 * CALM_NS);
	}
	assert_true(knee_reached(&knee, opening));
}

static double rise_in_calm(struct knee *knee, double opening)
{
	double before = opening;

	for (int i = 0; i < 9; i++)
		opening = grant(knee, opening, CALM_NS);
	return opening / before;
}

TEST(a_queue_that_has_gone_means_faster_storage_but_a_drained_backlog_does_not)
{
	struct knee faster = settled_at(1.4 * CALM_NS), drained = {};
	double opening = grant(&drained, EDGE_IOPS, 15 * CALM_NS);

	for (int quarters = 7; quarters > 4; quarters--)
		grant(&drained, opening, quarters * CALM_NS / 4);
	assert_between(rise_in_calm(&drained, opening), 1, 1.06);
	assert_true(rise_in_calm(&faster, EDGE_IOPS) > 1.2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_loose_goal_does_not_buy_a_long_queue),
		cmocka_unit_test(a_queue_that_runs_away_is_stopped_in_one_window),
		cmocka_unit_test(the_edge_follows_a_rate_that_creeps_with_its_queue),
		cmocka_unit_test(
			a_queue_that_has_gone_means_faster_storage_but_a_drained_backlog_does_not),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
