#include <sys/stat.h>

#include "base/text.h"
#include "discover/cgroups.h"
#include "support.h"

/* The class of each path, or "-" for a cgroup that is no member. */
static void assert_classes(bool v1, const char *classes, const char *const cases[][2], size_t count)
{
	struct hierarchy hierarchy = { "root", v1 };
	AUTO_CONFIG struct config config = {};
	char text[512];
	struct tree tree;

	text_set(text, sizeof(text), "[resource r]\ndevice = /d\n%s", classes);
	assert_int_equal(load_text(text, &config), 0);
	assert_int_equal(mkdir("root", 0700), 0);
	for (size_t i = 0; i < count; i++)
		assert_int_equal(mkdir(cases[i][0], 0700), 0);

	tree_scan(&hierarchy, &config, config.resources, &tree);
	for (size_t i = 0; i < count; i++) {
		const struct member *member;
		struct stat info;

		assert_int_equal(stat(cases[i][0], &info), 0);
		member = tree_find(&tree, info.st_ino);
		assert_string_equal(member ? config.classes[member->class_id].name : "-",
				    cases[i][1]);
	}
	tree_free(&tree);
}

TEST(members_are_a_class_s_cgroups_their_ancestors_and_their_neighbours)
{
	static const char *const cases[][2] = {
		{ "root/a", "other" },	      { "root/a/b", "other" }, { "root/a/b/db", "db" },
		{ "root/a/b/db/child", "-" }, { "root/a/c", "other" }, { "root/a/c/d", "-" },
		{ "root/e", "other" },	      { "root/e/f", "-" },
	};

	assert_classes(false, "[class db]\ncgroup = /a/b/db /e/absent\n", cases, ARRAY_SIZE(cases));
}

TEST(a_name_beats_a_glob_and_the_nearest_class_wins)
{
	static const char *const cases[][2] = {
		{ "root/vm1", "all" },
		{ "root/vm2", "two" },
		{ "root/vm2/dump", "dump" },
		{ "root/vm2/rest", "two" },
	};

	assert_classes(false,
		       "[class all]\ncgroup = /vm*\n[class two]\ncgroup = /vm2\n"
		       "[class dump]\ncgroup = /*/dump\n",
		       cases, ARRAY_SIZE(cases));
}

TEST(a_unit_is_found_in_any_slice)
{
	static const char *const cases[][2] = {
		{ "root/system.slice", "other" },
		{ "root/system.slice/system-pg.slice", "other" },
		{ "root/system.slice/system-pg.slice/pg@15\\x2dmain.service", "db" },
		{ "root/system.slice/cron.service", "other" },
	};

	assert_classes(false, "[class db]\nunit = pg@*\\x2dmain.service\n", cases,
		       ARRAY_SIZE(cases));
}

TEST(on_cgroup_v1_every_descendant_is_a_member)
{
	static const char *const cases[][2] = { { "root/db", "db" }, { "root/db/child", "db" } };

	assert_classes(true, "[class db]\ncgroup = /db\n", cases, ARRAY_SIZE(cases));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(members_are_a_class_s_cgroups_their_ancestors_and_their_neighbours),
		IN_SCRATCH(a_name_beats_a_glob_and_the_nearest_class_wins),
		IN_SCRATCH(a_unit_is_found_in_any_slice),
		IN_SCRATCH(on_cgroup_v1_every_descendant_is_a_member),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
