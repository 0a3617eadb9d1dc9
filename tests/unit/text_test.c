#include "base/text.h"
#include "support.h"

TEST(control_characters_and_broken_utf8_are_escaped)
{
	AUTO_FREE char *text =
		text_printable("a\n\x1b[2J\xc2\x9b \xe9 d\u00e9j\u00e0 \U0001f600\xe2\x82");

	assert_string_equal(text,
			    "a\\x0a\\x1b[2J\\xc2\\x9b \\xe9 d\u00e9j\u00e0 \U0001f600\\xe2\\x82");
}

TEST(a_word_matches_only_whole)
{
	assert_true(text_has_word("cpu io memory", "io"));
	assert_false(text_has_word("blkio iox", "io"));
}

TEST(a_near_miss_gets_a_suggestion_and_a_far_one_the_list)
{
	assert_int_equal(text_choose("DEPTH", gate_name, "gate", ""), GATE_DEPTH);
	assert_true(text_choose("detph", gate_name, "gate", "") < 0);
	assert_says("did you mean \"depth\"?");
	assert_true(text_choose("throttle", gate_name, "gate", "") < 0);
	assert_says("choose from auto, depth");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(control_characters_and_broken_utf8_are_escaped),
		cmocka_unit_test(a_word_matches_only_whole),
		cmocka_unit_test(a_near_miss_gets_a_suggestion_and_a_far_one_the_list),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
