#include <sys/stat.h>

#include "base/file.h"
#include "gate/journal.h"
#include "gate/recovery.h"
#include "support.h"

static const struct setting knob = { .folder = ".", .name = "knob" };

static void assert_file(const char *name, const char *expected)
{
	AUTO_FREE char *value = file_attribute(".", name);

	assert_non_null(value);
	assert_string_equal(value, expected);
}

static struct journal begin(const char *value)
{
	put_file("knob", value);
	assert_int_equal(mkdir("journal", 0700), 0);
	return (struct journal){ .folder = "journal" };
}

/* As SIGKILL leaves it: the records stay, and the memory goes. */
static void die(struct journal *journal)
{
	while (journal->count)
		entry_free(&journal->entries[--journal->count]);
	free(journal->entries);
}

TEST(what_is_no_longer_set_is_put_back)
{
	struct journal journal = begin("64\n");

	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	assert_int_equal(journal_set(&journal, &knob, "6"), 0);
	assert_int_equal(journal_sweep(&journal), 0);
	assert_file("knob", "6");
	assert_int_equal(journal_sweep(&journal), 0);
	assert_file("knob", "64");
	assert_int_equal(journal_close(&journal), 0);
	assert_int_equal(rmdir("journal"), 0);
}

TEST(a_dead_process_s_changes_are_recovered)
{
	struct journal journal = begin("64");

	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	die(&journal);
	assert_int_equal(journal_recover("journal"), 1);
	assert_file("knob", "64");
	assert_int_equal(rmdir("journal"), 0);
}

/* This is a record of version 1 as it is stored. Later versions must keep reading it. */
TEST(a_death_between_the_record_and_the_setting_is_recovered)
{
	char record[256];

	begin("5");
	snprintf(
		record, sizeof(record),
		"{\"version\":1,\"kind\":\"plain\",\"folder\":\".\",\"name\":\"knob\",\"key\":\"\","
		"\"unset\":\"\",\"inode\":%lu,\"original\":\"64\",\"before\":\"5\",\"written\":\"6\"}",
		setting_inode(&knob));
	put_file("journal/000000000001.json", record);
	assert_int_equal(journal_recover("journal"), 1);
	assert_file("knob", "64");
}

TEST(someone_else_s_change_is_left_alone_or_becomes_the_original)
{
	struct journal journal = begin("64");

	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	put_file("knob", "32");
	assert_int_equal(journal_close(&journal), 0);
	assert_file("knob", "32");

	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	put_file("knob", "16");
	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	assert_file("knob", "5");
	assert_int_equal(journal_close(&journal), 0);
	assert_file("knob", "16");
}

TEST(of_an_edited_line_only_iopace_s_words_are_put_back)
{
	struct journal journal = begin("rbps=max riops=max wiops=900");

	assert_int_equal(journal_set(&journal, &knob, "rbps=max riops=300 wiops=300"), 0);
	put_file("knob", "rbps=5000 riops=300 wiops=300");
	assert_int_equal(journal_close(&journal), 0);
	assert_file("knob", "rbps=5000 riops=max wiops=900");
}

TEST(a_queue_depth_that_the_driver_lowered_is_still_put_back)
{
	struct setting depth = { .kind = SETTING_QUEUE_DEPTH, .folder = ".", .name = "knob" };
	struct journal journal = begin("64");

	assert_int_equal(journal_set(&journal, &depth, "5"), 0);
	put_file("knob", "4");
	assert_int_equal(journal_close(&journal), 0);
	assert_file("knob", "64");
}

TEST(a_new_file_of_the_same_name_is_not_touched)
{
	struct journal journal = begin("64");

	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	assert_int_equal(file_replace("knob", "5"), 0);
	assert_int_equal(journal_close(&journal), 0);
	assert_file("knob", "5");
}

TEST(nothing_is_changed_that_cannot_be_recorded)
{
	struct journal journal = begin("64");

	assert_int_equal(rmdir("journal"), 0);
	assert_true(journal_set(&journal, &knob, "5") < 0);
	assert_file("knob", "64");
	assert_int_equal(journal_close(&journal), 0);
}

TEST(a_record_that_cannot_be_read_is_kept_and_the_rest_are_undone)
{
	struct journal journal = begin("64");

	assert_int_equal(journal_set(&journal, &knob, "5"), 0);
	die(&journal);
	put_file("journal/999999999999.json", "{\"version\":3}");
	assert_true(journal_recover("journal") < 0);
	assert_says("newer iopace");
	assert_file("knob", "64");
	assert_true(file_exists("journal", "999999999999.json"));
}

TEST(a_device_s_line_is_told_from_those_of_its_neighbours)
{
	struct setting line = { SETTING_DEVICE_LINE, ".", "knob", "8:1", "none" };
	AUTO_FREE char *absent = NULL;
	AUTO_FREE char *present = NULL;

	put_file("knob", "8:16 riops=1\n18:1 riops=2\n");
	absent = setting_read(&line);
	put_file("knob", "8:16 riops=1\n8:1 riops=3\n");
	present = setting_read(&line);
	assert_string_equal(absent, "none");
	assert_string_equal(present, "riops=3");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(what_is_no_longer_set_is_put_back),
		IN_SCRATCH(a_dead_process_s_changes_are_recovered),
		IN_SCRATCH(a_death_between_the_record_and_the_setting_is_recovered),
		IN_SCRATCH(someone_else_s_change_is_left_alone_or_becomes_the_original),
		IN_SCRATCH(of_an_edited_line_only_iopace_s_words_are_put_back),
		IN_SCRATCH(a_queue_depth_that_the_driver_lowered_is_still_put_back),
		IN_SCRATCH(a_new_file_of_the_same_name_is_not_touched),
		IN_SCRATCH(nothing_is_changed_that_cannot_be_recorded),
		IN_SCRATCH(a_record_that_cannot_be_read_is_kept_and_the_rest_are_undone),
		IN_SCRATCH(a_device_s_line_is_told_from_those_of_its_neighbours),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
