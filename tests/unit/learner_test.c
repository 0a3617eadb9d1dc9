/* The learner, within the allocator, against classes whose clients wait for each answer. */
#include <math.h>

#include "allocate/allocator.h"
#include "support.h"

#define ROUND_PERIODS 5
#define RESOURCE "[resource r]\ndevice = /d\nmax = 1000iops\n"
#define CLASS(name) "[class " name "]\ncgroup = /" name "\nlatency = 100ms\n"

enum {
	A = 1,
	B,
	C,
	CLASSES
};

struct room {
	struct config config;
	struct allocator allocator;
	struct limits_value limits[CLASSES];
	double clients[CLASSES];   /* each needs 10 IO/s to meet the goal */
	double most_iops[CLASSES]; /* what they send if nothing holds them back; 0 for no end */
};

static void begin(struct room *room, const char *text)
{
	*room = (struct room){};
	assert_int_equal(load_text(text, &room->config), 0);
	allocator_init(&room->allocator, &room->config, room->config.resources);
	allocate(&room->allocator, &(struct decision){}, room->limits);
}

static void end(struct room *room)
{
	allocator_free(&room->allocator);
	config_free(&room->config);
}

static void pass_period(struct room *room, double a, double b)
{
	struct class_sample classes[CLASSES] = {};

	room->clients[A] = a;
	room->clients[B] = b;
	for (size_t id = A; id < room->config.class_count; id++) {
		double limit = (double)(room->limits[id].max_iops ?: 1000);
		double most = room->most_iops[id] > 0 ? room->most_iops[id] : limit;
		double ios = room->clients[id] > 0 ? fmin(limit, most) : 0;
		double latency_ns = room->clients[id] * NSEC_PER_SEC;

		classes[id].usage = (struct usage){ .metered_ios = ios,
						    .latency_ns = latency_ns,
						    .wait_ns = ios == limit ? latency_ns : 0 };
		classes[id].waited = (struct waited){ .ios = ios, .latency_ns = latency_ns };
	}
	allocator_observe(&room->allocator,
			  &(struct sample){ .duration_ns = NSEC_PER_SEC, .classes = classes });
	allocate(&room->allocator, &(struct decision){}, room->limits);
}

static void pass_rounds(struct room *room, double a, double b, int rounds)
{
	for (int period = 0; period < rounds * ROUND_PERIODS; period++)
		pass_period(room, a, b);
}

static double moved(const struct room *room, size_t id)
{
	return room->allocator.demands[id].moved;
}

static double share(const struct room *room, size_t id)
{
	return (double)room->limits[id].max_iops;
}

TEST(steps_go_to_the_class_over_its_goal_until_it_is_met)
{
	struct room room;

	begin(&room, RESOURCE CLASS("a") CLASS("b"));
	pass_rounds(&room, 40, 40, 5);
	assert_between(share(&room, A), 499, 501);
	pass_rounds(&room, 68, 10, 1);
	assert_between(share(&room, A), 549, 551);
	pass_rounds(&room, 68, 10, 20);
	assert_between(share(&room, A), 699, 701);
	assert_between(share(&room, B), 299, 301);
	end(&room);
}

TEST(the_allocator_bands_moves_nothing_and_a_class_without_a_goal_lends_nothing)
{
	static const char *const texts[] = {
		RESOURCE "allocator = bands\n" CLASS("a") CLASS("b"),
		RESOURCE CLASS("a") "[class b]\ncgroup = /b\nweight = 4\n" CLASS("c"),
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		struct room room;

		begin(&room, texts[i]);
		pass_rounds(&room, 68, 10, 20);
		assert_between(share(&room, B), 499, 501);
		end(&room);
	}
}

TEST(a_lender_keeps_its_min_and_its_part_of_the_first_band)
{
	static const char *const texts[] = {
		RESOURCE CLASS("a") CLASS("b") "min = 380iops\n",
		RESOURCE CLASS("a") CLASS("b") "[band 0]\nup_to = 760iops\nshare = a 50%, b 50%\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		struct room room;

		begin(&room, texts[i]);
		pass_rounds(&room, 95, 2, 30);
		assert_between(share(&room, B), 380, 401);
		end(&room);
	}
}

TEST(a_lender_far_over_its_goal_has_its_share_back_in_one_period)
{
	for (int a = 68; a <= 200; a += 132) {
		struct room room;

		begin(&room, RESOURCE CLASS("a") CLASS("b"));
		pass_rounds(&room, 68, 10, 20);
		pass_period(&room, a, 60);
		assert_between(share(&room, B), 499, 601);
		end(&room);
	}
}

TEST(a_lender_stays_far_below_its_goal)
{
	struct room room;

	begin(&room, RESOURCE CLASS("a") CLASS("b"));
	pass_rounds(&room, 95, 30, 20);
	assert_between(share(&room, B), 399, 401);
	end(&room);
}

TEST(a_first_loan_goes_past_unused_share_unless_its_lender_is_light)
{
	for (int b = 1; b <= 3; b += 2) {
		struct room room;

		begin(&room, RESOURCE CLASS("a") CLASS("b"));
		room.most_iops[B] = 320;
		pass_rounds(&room, 90, b, 1);
		assert_between(moved(&room, A), b == 1 ? 0 : 0.19, b == 1 ? 0 : 0.21);
		end(&room);
	}
}

TEST(a_class_that_is_slow_in_the_storage_borrows_nothing)
{
	struct room room;

	begin(&room, RESOURCE CLASS("a") CLASS("b"));
	room.most_iops[A] = 300;
	pass_rounds(&room, 90, 10, 5);
	assert_true(moved(&room, A) == 0);
	end(&room);
}

TEST(a_lender_that_a_loan_has_hurt_rests_before_it_is_tried_again)
{
	struct room room;

	begin(&room, RESOURCE CLASS("a") CLASS("b"));
	room.most_iops[B] = 320;
	pass_rounds(&room, 90, 3, 1);
	pass_period(&room, 90, 60);
	pass_rounds(&room, 90, 3, 20);
	assert_true(moved(&room, A) == 0);
	pass_rounds(&room, 90, 3, 40);
	assert_true(moved(&room, A) > 0);
	end(&room);
}

/* a has needed four fifths before, and has since given them back. */
static void teach(struct room *room, const char *text)
{
	begin(room, text);
	pass_rounds(room, 78, 10, 20);
	pass_period(room, 200, 200);
	assert_between(share(room, A), 499, 501);
}

TEST(a_state_that_was_met_before_is_answered_in_one_jump)
{
	struct room room;

	teach(&room, RESOURCE CLASS("a") CLASS("b"));
	pass_rounds(&room, 78, 10, 1);
	assert_between(share(&room, A), 649, 851);
	end(&room);

	teach(&room, RESOURCE "learn_history = 0\n" CLASS("a") CLASS("b"));
	pass_rounds(&room, 78, 10, 1);
	assert_between(share(&room, A), 549, 551);
	end(&room);
}

TEST(what_was_learned_follows_the_classes_names_into_a_new_configuration)
{
	struct room old, room;

	teach(&old, RESOURCE CLASS("a") CLASS("b") CLASS("gone"));
	begin(&room, RESOURCE CLASS("b") CLASS("a") CLASS("new"));
	allocator_inherit(&room.allocator, &old.allocator,
			  (size_t[]){ CLASS_OTHER, B, A, NEW_CLASS });
	end(&old);
	pass_rounds(&room, 10, 78, 1);
	assert_between(share(&room, B), 649, 851);

	begin(&old, RESOURCE "learn_step = 1%\n" CLASS("a") CLASS("b"));
	allocator_inherit(&old.allocator, &room.allocator, (size_t[]){ CLASS_OTHER, B, A });
	assert_between(old.allocator.demands[A].moved / room.allocator.demands[B].moved, 0.99,
		       1.01);
	end(&old);
	end(&room);
}

TEST(steps_held_by_a_class_that_has_gone_return_to_their_lender)
{
	struct room old, room;

	begin(&old, RESOURCE CLASS("a") CLASS("b"));
	pass_rounds(&old, 68, 10, 20);
	begin(&room, RESOURCE CLASS("b") CLASS("c"));
	allocator_inherit(&room.allocator, &old.allocator, (size_t[]){ CLASS_OTHER, B, NEW_CLASS });
	assert_true(old.allocator.demands[B].moved < 0 && room.allocator.demands[A].moved == 0);
	end(&old);
	end(&room);
}

TEST(whatever_the_load_shares_add_up_and_keep_their_bounds)
{
	static const char *const searches[] = { "guided", "exhaustive" };
	uint64_t seed = 3;

	for (size_t i = 0; i < ARRAY_SIZE(searches); i++) {
		char text[512];
		struct room room;

		snprintf(text, sizeof(text),
			 RESOURCE "learn_search = %s\n" CLASS("a") "min = 150iops\n" CLASS(
				 "b") "max = 450iops\n" CLASS("c"),
			 searches[i]);
		begin(&room, text);
		for (int change = 0; change < 500; change++) {
			room.clients[C] = 1 + 80 * pow(uniform(&seed), 2);
			pass_rounds(&room, 1 + 80 * pow(uniform(&seed), 2),
				    1 + 80 * pow(uniform(&seed), 2), 1 + change % 7);
			assert_between(share(&room, A), 150, 1000);
			assert_between(share(&room, B), 10, 450);
			assert_between(share(&room, A) + share(&room, B) + share(&room, C), 997,
				       1003);
		}
		end(&room);
	}
}

TEST(the_history_is_bounded_and_forgets_the_state_met_longest_ago)
{
	struct history history = { .class_count = 2, .max_trials = 2, .memory = 0.5 };
	const uint8_t usual[2] = { 255, 255 };
	const struct lesson *lesson;

	for (int i = 0; i < 2000; i++) {
		history_record(&history, (uint8_t[]){ (uint8_t)i, (uint8_t)(i >> 8) },
			       (int8_t[]){ 0, 0 }, 1);
		history_record(&history, usual, (int8_t[]){ (int8_t)(i % 9), 0 }, 10 - i % 9);
	}
	assert_between((double)history.lesson_count, 64, 256);
	history_record(&history, usual, (int8_t[]){ 8, 0 }, 4);
	lesson = history_meet(&history, usual);
	assert_int_equal(lesson->trial_count, 2);
	assert_int_equal(lesson->trials[0].steps[0] + lesson->trials[1].steps[0], 7 + 8);
	assert_true(lesson->trials[0].excess_ns == 3 && lesson->trials[1].excess_ns == 3);
	history_free(&history);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(steps_go_to_the_class_over_its_goal_until_it_is_met),
		IN_SCRATCH(
			the_allocator_bands_moves_nothing_and_a_class_without_a_goal_lends_nothing),
		IN_SCRATCH(a_lender_keeps_its_min_and_its_part_of_the_first_band),
		IN_SCRATCH(a_lender_far_over_its_goal_has_its_share_back_in_one_period),
		IN_SCRATCH(a_lender_stays_far_below_its_goal),
		IN_SCRATCH(a_first_loan_goes_past_unused_share_unless_its_lender_is_light),
		IN_SCRATCH(a_class_that_is_slow_in_the_storage_borrows_nothing),
		IN_SCRATCH(a_lender_that_a_loan_has_hurt_rests_before_it_is_tried_again),
		IN_SCRATCH(a_state_that_was_met_before_is_answered_in_one_jump),
		IN_SCRATCH(what_was_learned_follows_the_classes_names_into_a_new_configuration),
		IN_SCRATCH(steps_held_by_a_class_that_has_gone_return_to_their_lender),
		IN_SCRATCH(whatever_the_load_shares_add_up_and_keep_their_bounds),
		IN_SCRATCH(the_history_is_bounded_and_forgets_the_state_met_longest_ago),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
