#include "control/resync.h"

#include "support.h"

#define FREE_SPEED 128000.0
#define AVERAGED_S 30

/* An array whose sync runs at full speed in each second, until md's average reaches the limit. */
struct array {
	struct resync resync;
	double moved[AVERAGED_S];
	uint64_t second;
};

static struct array running_array(void)
{
	struct array array = { .second = 1000 };

	for (size_t i = 0; i < AVERAGED_S; i++)
		array.moved[i] = FREE_SPEED;
	return array;
}

static double sum_moved(const struct array *array)
{
	double sum = 0;

	for (size_t i = 0; i < AVERAGED_S; i++)
		sum += array->moved[i];
	return sum;
}

static void run(struct array *array, enum resync_verdict verdict, unsigned int duration_s)
{
	while (duration_s--) {
		double *moved = &array->moved[++array->second % AVERAGED_S];
		double limit = array->resync.limit > 0 ? array->resync.limit : FREE_SPEED;

		*moved = 0;
		*moved = clamp(limit * AVERAGED_S - sum_moved(array), 0, FREE_SPEED);
		resync_step(&array->resync, verdict, sum_moved(array) / AVERAGED_S,
			    array->second * NSEC_PER_SEC);
	}
}

TEST(a_sync_is_left_alone_while_the_gate_may_still_hold_the_goal)
{
	struct array array = running_array();

	run(&array, RESYNC_GOAL_MET, 60);
	run(&array, RESYNC_GOAL_BROKEN, 60);
	assert_true(array.resync.limit == 0);
}

TEST(a_sync_is_cut_to_under_a_hundredth_and_is_free_again_once_no_goal_is_active)
{
	struct array array = running_array();

	run(&array, RESYNC_GOAL_OUT_OF_REACH, 1);
	assert_in_range(array.resync.limit, FREE_SPEED / 200, FREE_SPEED / 100);
	run(&array, RESYNC_NO_GOAL, 1);
	assert_true(array.resync.limit == 0);
}

TEST(the_limit_rises_while_the_goal_is_met_and_falls_when_it_is_broken_but_never_to_nothing)
{
	struct array array = running_array();
	double risen;

	run(&array, RESYNC_GOAL_OUT_OF_REACH, 10);
	run(&array, RESYNC_GOAL_MET, 120);
	risen = array.resync.limit;
	assert_in_range(risen, FREE_SPEED / 10, FREE_SPEED / 6);
	run(&array, RESYNC_GOAL_BROKEN, 10);
	assert_true(array.resync.limit == risen / 2);
	run(&array, RESYNC_GOAL_BROKEN, 600);
	assert_in_range(array.resync.limit, FREE_SPEED / 200, FREE_SPEED / 100);
	run(&array, RESYNC_GOAL_MET, 300);
	assert_true(array.resync.limit == 0);
}

TEST(a_sync_is_spared_if_the_goal_stays_out_of_reach_while_it_stands_still)
{
	struct array array = running_array();

	run(&array, RESYNC_GOAL_OUT_OF_REACH, 20);
	assert_true(array.resync.limit == 0);
	run(&array, RESYNC_GOAL_OUT_OF_REACH, 500);
	assert_true(array.resync.limit == 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_sync_is_left_alone_while_the_gate_may_still_hold_the_goal),
		cmocka_unit_test(
			a_sync_is_cut_to_under_a_hundredth_and_is_free_again_once_no_goal_is_active),
		cmocka_unit_test(
			the_limit_rises_while_the_goal_is_met_and_falls_when_it_is_broken_but_never_to_nothing),
		cmocka_unit_test(
			a_sync_is_spared_if_the_goal_stays_out_of_reach_while_it_stands_still),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
