/* Naming initiators: in the configuration, in manual limits, and as heavy writers. */
#include <string.h>

#include "api/override.h"
#include "base/memory.h"
#include "config/address.h"
#include "control/writer.h"
#include "support.h"

static int match(const char *text, const char *address_text, const char *name)
{
	AUTO_FREE char *pattern = NULL;
	struct in6_addr address;

	assert_int_equal(initiator_pattern_parse(text, &pattern), 0);
	assert_true(address_parse(address_text, &address));
	return initiator_pattern_match(pattern, &address, name);
}

TEST(a_prefix_covers_its_own_family_and_range)
{
	assert_true(match("192.0.2.0/25", "192.0.2.127", ""));
	assert_false(match("192.0.2.0/25", "192.0.2.128", ""));
	assert_true(match("192.0.2.2", "::ffff:192.0.2.2", ""));
	assert_true(match("[2001:DB8::]/33", "2001:db8:7fff::1", ""));
	assert_false(match("2001:db8::/33", "2001:db8:8000::1", ""));
	assert_true(match("0.0.0.0/0", "192.0.2.2", ""));
	assert_false(match("0.0.0.0/0", "2001:db8::1", ""));
	assert_false(match("::/0", "192.0.2.2", ""));
}

TEST(a_closer_pattern_matches_higher)
{
	static const char *const patterns[] = { "0.0.0.0/0", "192.0.2.0/24", "iqn.2026-12.lab:*",
						"192.0.2.2", "IQN.2026-12.lab:db" };
	int last = 0;

	for (size_t i = 0; i < ARRAY_SIZE(patterns); i++) {
		int closeness = match(patterns[i], "192.0.2.2", "iqn.2026-12.lab:db");

		assert_true(closeness > last);
		last = closeness;
	}
	assert_false(match("iqn.*", "192.0.2.2", ""));
}

TEST(a_wrong_initiator_is_refused_with_its_cause)
{
	static const char *const cases[][2] = {
		{ "192.0.2.256", "not an initiator" },
		{ "192.0.2.0/33", "not an initiator" },
		{ "192.0.2.0/", "not an initiator" },
		{ "db.example.org", "not an initiator" },
		{ "192.0.2.2:3260", "not an initiator" },
		{ "[2001:db8::1]:3260", "not an initiator" },
		{ "192.0.2.2/24", "write 192.0.2.2 or 192.0.2.0/24" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char *pattern;

		assert_true(initiator_pattern_parse(cases[i][0], &pattern) < 0);
		assert_says(cases[i][1]);
	}
}

TEST(one_initiator_in_two_spellings_cannot_be_in_two_classes)
{
	AUTO_CONFIG struct config config;

	assert_true(
		load_text(
			"[resource r]\ndevice=/d\n[class a]\ninitiator=2001:db8:0::1\n[class b]\ninitiator=2001:DB8::1/128\n",
			&config) < 0);
	assert_says("2001:db8::1 is in both");
}

TEST(a_manual_limit_goes_to_its_whole_class_or_makes_one)
{
	AUTO_CONFIG struct config config;
	size_t id, again;

	assert_int_equal(
		load_text(
			"[resource r]\ndevice=/d\n[class a]\ncgroup=/a\n[class b]\ninitiator=192.0.2.1 192.0.2.2\n",
			&config),
		0);
	override_reserve(&config);
	assert_int_equal(override_set(&config, "/a/", "2MB/s", &id), 0);
	assert_string_equal(config.classes[id].name, "a");
	assert_true(config.classes[id].override_rate.per_second == 2e6);

	assert_int_equal(override_set(&config, "192.0.2.2", "100iops", &id), 0);
	assert_int_equal(override_set(&config, "192.0.2.2", "5ms", &again), 0);
	assert_int_equal(id, again);
	assert_string_equal(config.classes[id].name, "192.0.2.2");
	assert_true(config.classes[id].override_delay_ns == 5000000 &&
		    config.classes[id].override_rate.per_second == 0);
	assert_int_equal(override_set(&config, "192.0.2.2", "OFF", &id), 0);
	assert_false(class_applies(&config.classes[id], config.resources));
}

TEST(manual_limits_past_their_number_are_refused)
{
	AUTO_CONFIG struct config config;
	size_t id;

	config_init(&config);
	override_reserve(&config);
	for (int i = 0; i <= MAX_OVERRIDE_CLASSES; i++) {
		AUTO_FREE char *who = must_format("192.0.2.%d", i);

		assert_int_equal(override_set(&config, who, "1ms", &id) < 0,
				 i == MAX_OVERRIDE_CLASSES);
	}
	assert_says("already 64 manual limits");
	assert_int_equal(override_set(&config, "192.0.2.200", "off", &id), 0);
}

static bool heavy_after(struct writer *writer, double read_bytes, double write_bytes,
			double under_way, uint64_t now_ns)
{
	for (int i = 0; i < 10; i++)
		writer_observe(writer, read_bytes, write_bytes, under_way * 1e9, NSEC_PER_SEC);
	return writer_is_heavy(writer, 1e6, now_ns);
}

TEST(a_heavy_writer_keeps_writes_under_way_and_stays_one_through_a_pause)
{
	struct writer writer = {};

	assert_false(heavy_after(&writer, 0, 2e6, 0.1, NSEC_PER_SEC));
	assert_false(heavy_after(&writer, 0, 1e4, 2, NSEC_PER_SEC));
	assert_false(heavy_after(&writer, 4e6, 2e6, 2, NSEC_PER_SEC));
	assert_true(heavy_after(&writer, 1e6, 2e6, 2, NSEC_PER_SEC));
	assert_true(heavy_after(&writer, 0, 0, 0, 10 * NSEC_PER_SEC));
	assert_false(heavy_after(&writer, 1e6, 0, 0, 11 * NSEC_PER_SEC));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(a_prefix_covers_its_own_family_and_range),
		IN_SCRATCH(a_closer_pattern_matches_higher),
		IN_SCRATCH(a_wrong_initiator_is_refused_with_its_cause),
		IN_SCRATCH(one_initiator_in_two_spellings_cannot_be_in_two_classes),
		IN_SCRATCH(a_manual_limit_goes_to_its_whole_class_or_makes_one),
		IN_SCRATCH(manual_limits_past_their_number_are_refused),
		IN_SCRATCH(a_heavy_writer_keeps_writes_under_way_and_stays_one_through_a_pause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
