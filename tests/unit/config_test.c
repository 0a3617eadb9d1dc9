#include <netdb.h>
#include <string.h>

#include "base/memory.h"
#include "config/ini.h"
#include "support.h"

#define RESOURCE "[resource array]\ndevice = /dev/sdb\n"

#define BANDED RESOURCE "[class a]\ncgroup = /a\n"
#define BAND(number, end) "[band " #number "]\nup_to = " end "\nshare = a 100%\n"

static const char plain[] = RESOURCE "[class db]\ncgroup = /db\nlatency = p99=5ms\n";

static char *normalised(const struct config *config)
{
	char *text;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	config_print(config, out);
	fclose(out);
	return text;
}

static void assert_same_as_plain(const void *bytes, size_t length)
{
	AUTO_CONFIG struct config expected = {};
	AUTO_CONFIG struct config config = {};
	AUTO_FREE char *expected_text = NULL;
	AUTO_FREE char *text = NULL;

	assert_int_equal(load_text(plain, &expected), 0);
	put_bytes("variant.conf", bytes, length);
	config_init(&config);
	assert_int_equal(config_load("variant.conf", &config), 0);
	expected_text = normalised(&expected);
	text = normalised(&config);
	assert_string_equal(text, expected_text);
}

TEST(editors_and_habits_do_not_change_the_result)
{
	static const char *const variants[] = {
		"\ufeff[resource array]\r\ndevice = /dev/sdb\r\n[class db]\r\ncgroup=\u00a0/db\r\nlatency=p99=5ms",
		"\ufeff" RESOURCE "\ufeff[class db]\rcgroup = /db\rlatency = p99\u202f5\u202fms\r",
		"[resource array]#a\ndevice=/dev/sdb; b\n[class db];c\ncgroup=/db#\nlatency=p99<5ms#d\n",
		RESOURCE
		"[CLASS db]\nCGROUP: //db//\nlatency = 'p99: 5000\u00b5S', # \u201cit\x92s\u201d\n",
		("# caf\xe9\n[ Resource  array ] ; why\n\tDEVICE\t=\t\"/dev/sdb/\"  # sdb\n"
		 "[class \"db\"]\n  cgroup = '/sys/fs/cgroup/db/'\n  Latency = P99 5 ms ; tail\n"),
	};
	char wide[2 * sizeof(plain)] = "\xff\xfe", swapped[sizeof(wide)];

	for (size_t i = 0; i < ARRAY_SIZE(variants); i++)
		assert_same_as_plain(variants[i], strlen(variants[i]));
	for (size_t i = 0; plain[i]; i++)
		wide[2 + 2 * i] = plain[i];
	assert_same_as_plain(wide, sizeof(wide));

	/* Without its mark, and then in the other byte order. */
	assert_same_as_plain(wide + 2, sizeof(wide) - 2);
	swab(wide, swapped, sizeof(wide));
	assert_same_as_plain(swapped, sizeof(swapped));
}

TEST(a_long_line_is_read_whole_and_a_comment_may_have_any_length)
{
	AUTO_FREE char *text = must_format(RESOURCE "[class db]\ncgroup = %60000s\n"
						    "latency = p99=5ms #%200000s\n",
					   "/db", "end");

	assert_same_as_plain(text, strlen(text));
}

TEST(goals_are_separated_like_any_other_values)
{
	static const char *const lists[] = {
		"p99.9=2.5ms, mean=1ms", "p99,9 2,5 ms mean 1 ms",     "\"p99.9=2.5ms\", '1ms'",
		"\"p99.9=2.5ms,1ms\",",	 "p99.9=2.5ms\nlatency = 1ms",
	};

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		AUTO_FREE char *text = must_format(BANDED "latency = %s\n", lists[i]);
		AUTO_CONFIG struct config config = {};

		assert_int_equal(load_text(text, &config), 0);
		assert_int_equal(config.classes[1].goal_count, 2);
		assert_string_equal(spell_goal(&config.classes[1].goals[0]).text, "p99.9=2.5ms");
		assert_string_equal(spell_goal(&config.classes[1].goals[1]).text, "mean=1ms");
	}
}

TEST(the_normalised_file_loads_as_itself)
{
	AUTO_CONFIG struct config config = {};
	AUTO_CONFIG struct config again = {};
	AUTO_FREE char *second = NULL;
	AUTO_FREE char *first = NULL;

	assert_int_equal(
		load_text(
			RESOURCE
			"max = 2MiB/s\nperiod = 0.25s\ngate = PACE\n"
			"controller = autogain\ngain = 0.00002\nlow = 20iops at 2ms\nhigh = 1k iops AT 2,5ms\n"
			"learn_step = 2,5 %\nlearn_history = 0\nlearn_memory = 0%\nlearn_period = 1s\n"
			"[band 7]\nshare = other=100%\n[band 1]\nup_to = 1MB/s\nshare = \"a #1\" 33,3%,other 66.6 %\n"
			"[class \"a #1\"]\ncgroup = \"/a b\", /c/*, /d#e\nunit = x.service\n"
			"machine = a_b*\ncontainer = 0123456789AB\npod = *\n"
			"latency = p99=2,5ms, mean=1ms\nresource = array\n"
			"[class other]\nmin = 20iops\nweight = 0.5\n",
			&config),
		0);
	assert_string_equal(config.classes[1].cgroups.items[0], "/a b");
	assert_string_equal(config.classes[1].cgroups.items[2], "/d#e");
	assert_int_equal(config.classes[1].goal_count, 2);
	assert_int_equal(config.classes[1].goals[0].latency_ns, 2500000);
	assert_int_equal(config.bands[0].shares[0].class_id, 1);
	assert_between(config.bands[0].shares[0].part, 0.3329, 0.3331);
	assert_int_equal(config.resources->high.latency_ns, 2500000);
	first = normalised(&config);
	assert_int_equal(load_text(first, &again), 0);
	second = normalised(&again);
	assert_string_equal(second, first);
}

/* Each case is a file and a part of its message. */
static void assert_refused(const char *const cases[][2], size_t count)
{
	for (size_t i = 0; i < count; i++) {
		AUTO_CONFIG struct config config = {};

		assert_true(load_text(cases[i][0], &config) < 0);
		assert_says(cases[i][1]);
	}
}

TEST(a_mistake_of_syntax_is_named_with_its_file_and_line)
{
	static const char *const cases[][2] = {
		{ RESOURCE "[class db]\nlatancy = 5ms\n",
		  "test.conf:4: unknown key \"latancy\" in [class db]; did you mean \"latency\"?" },
		{ RESOURCE "device = /dev/sdc\n", "test.conf:3: device is already set on line 2" },
		{ RESOURCE "[resource array]\n", ":3: [resource array] is already on line 1" },
		{ RESOURCE "[klass db]\n",
		  ":3: unknown section \"klass\"; did you mean \"class\"?" },
		{ RESOURCE "[class db\n", ":3: the section header" },
		{ RESOURCE "[class]\n", ":3: the section needs a name" },
		{ RESOURCE "period\n", ":3: expected key = value" },
		{ RESOURCE "[class a\x1b]\n", "not printable" },
		{ RESOURCE "[daemon]\n[daemon]\n", ":4: this section is already on line 3" },
		{ BANDED "[class a]\ncgroup = /b\n", ":5: [class a] is already on line 3" },
		{ BANDED "[class other]\n[class other]\n",
		  ":6: [class other] is already on line 5" },
		{ BANDED "device = /b\n",
		  ":5: unknown key \"device\" in [class a]; it belongs under [resource NAME]" },
		{ BANDED "cgroup = /caf\xe9\n",
		  ":5: \"cgroup = /caf\xe9\" is not printable UTF-8; save" },
		{ BANDED "cgroup = /b\u200b\n", "has an invisible character" },
		{ BANDED "cgroup = \u201c/b\u201d\n", "has a typographic quote" },
		{ "[resource r]\ndevice=\"it's\"=100%\n",
		  ":2: device: the quote in \"it's\"=100% is not closed" },
		{ "[resource r]\ndevice = /a\"b'c d\n",
		  ":2: device: /a\"b'c d has both kinds of quote" },
		{ BANDED "cgroup = /a\"b'c=d\n", "both kinds of quote" },
		{ BANDED "[class a\"b' c]\n", "both kinds of quote" },
		{ "version = 1\nversion = 1\n", ":2: version is already set on line 1" },
		{ "device = /dev/sdb\n", ":1: \"device\" comes before any section" },
		{ "version = 2\n" RESOURCE, ":1: this iopace reads version 1" },
	};

	assert_refused(cases, ARRAY_SIZE(cases));
}

TEST(a_wrong_resource_or_daemon_section_is_refused)
{
	static const char *const cases[][2] = {
		{ RESOURCE "[resource b]\ndevice = /dev/sdb\n",
		  ":3: /dev/sdb is already the device" },
		{ RESOURCE "gate = fast\n", ":3: gate: unknown gate" },
		{ RESOURCE "period = 1us\n", ":3: period: \"1us\" is outside" },
		{ RESOURCE "gain = 7\n", "needs controller = integral or autogain" },
		{ RESOURCE "controller = autogain\nlow = 9iops at 1ms\n", "needs both" },
		{ RESOURCE "allocator = bands\nlearn_step = 2%\n", "needs allocator = learning" },
		{ RESOURCE "learn_step = 0.05\n", ":3: learn_step: \"0.05\" is not a percentage" },
		{ RESOURCE "learn_history = 2.5\n", "not a whole number" },
		{ RESOURCE "[daemon]\nmetrics = 9797\n",
		  ":4: metrics: \"9797\" is not ADDRESS:PORT" },
		{ RESOURCE "[daemon]\nmetrics = [::1]\n", "is not ADDRESS:PORT" },
		{ RESOURCE "[daemon]\nmetrics = :65536\n", "a port from 1 to 65535" },
		{ RESOURCE "[daemon]\nmetrics = ::1:9797\n", "does not start with an address" },
		{ RESOURCE "[daemon]\nmetrics = db.example:80\n",
		  "does not start with an address" },
		{ "[resource array]\n", ":1: [resource array] has no device" },
		{ "", "test.conf: there is no resource" },
	};

	assert_refused(cases, ARRAY_SIZE(cases));
}

TEST(a_wrong_class_is_refused)
{
	static const char *const cases[][2] = {
		{ RESOURCE "[class db]\n", ":3: [class db] matches nothing" },
		{ RESOURCE "[class db]\ncgroup = /\n", ":4: cgroup: the root cgroup" },
		{ RESOURCE "[class db]\ncgroup = /a/../b\n", ":4: cgroup: write the cgroup" },
		{ RESOURCE "[class db]\ncgroup = /a\nmin = 9iops\nmax = 8iops\n",
		  "min 9iops is above" },
		{ RESOURCE "[class db]\ncgroup = /a\nresource = x\n", "names the resource \"x\"" },
		{ RESOURCE "[class a]\ncgroup = /a\n[class b]\ncgroup = /a/\n",
		  ":5: /a is in both" },
		{ RESOURCE "max = 10iops\n[class a]\ncgroup = /a\nmin = 11iops\n",
		  "mins add up to" },
		{ BANDED "resource = Array\n", "no section has that name; choose from array" },
		{ BANDED "unit = backup.timer\n", "as in backup.service" },
		{ BANDED "unit = pod:a.service\n", "use the key pod" },
		{ BANDED "container = postgres:15\n",
		  ":5: container: \"postgres:15\" is neither a container's name nor its id" },
		{ BANDED "pod = Shop/db-0\n", "nor NAMESPACE/NAME" },
		{ BANDED "pod = shop/db/0\n", "nor NAMESPACE/NAME" },
		{ BANDED "[kubernetes]\nserver = http://a\n",
		  ":6: server: the URL must start with https" },
		{ BANDED "[kubernetes]\nserver = https://a/b?c\n", "write https://HOST:PORT" },
		{ BANDED "[kubernetes]\nnode = a,b=c\n", "is not a node's name" },
		{ BANDED "[kubernetes]\nca_file = ca.crt\n", "whole path" },
		{ BANDED "[daemon]\ncontainer_socket = tcp://a:2375\n", "the socket's whole path" },
		{ BANDED "pod = db-0\n", ":5: pod: \"db-0\" is not a pod's UID" },
		{ BANDED "machine = \u6570\u636e\n", "libvirt keeps nothing of the name" },
		{ BANDED "machine = web[12]\n", "only wildcards are * and ?" },
		{ BANDED "machine = db_1\n[class b]\nmachine = db1\n",
		  ":6: machine:db1 is in both" },
		{ BANDED "latency = p10=5ms p9.9999999=6ms\n",
		  "there is already a goal of p10=5ms" },
		{ BANDED "latency = ,\n", ":5: latency: there is no goal" },
		{ BANDED "latency = 5ms mean=6ms\n", "there is already a goal of mean=5ms" },
		{ BANDED "resource = array\n[class b]\ncgroup = /a\n", ":6: /a is in both" },
		{ BANDED "[class b]\ncgroup = /a\nresource = array\n", ":5: /a is in both" },
		{ BANDED
		  "resource = b array\n[resource b]\ndevice = /b\n[class b]\ncgroup = /a\nresource = array\n",
		  ":8: /a is in both [class a] and [class b]" },
		{ RESOURCE
		  "max = 10iops\n[class a]\ncgroup = /a\nmin = 6iops\nresource = array\n[class other]\nmin = 6iops\n",
		  ":1: the classes' mins add up to 12iops" },
	};

	assert_refused(cases, ARRAY_SIZE(cases));
}

TEST(a_wrong_band_is_refused)
{
	static const char *const cases[][2] = {
		{ BANDED "[band low]\n", ":5: a band is named by a number" },
		{ BANDED "[band 0]\nup_to = 9iops\n", ":5: [band 0] has no share" },
		{ BANDED "[band 0]\nshare = a 60%, other 50%\n", "add up to 110%" },
		{ BANDED "[band 0]\nshare = a 50%, a 50%\n", ":6: share: \"a\" is listed twice" },
		{ BANDED "[band 0]\nshare = a 50, other 50\n", ":6: share: expected a class and" },
		{ BANDED "[band 0]\nshare = b 100%\n", "names the class \"b\"" },
		{ BANDED "[band 0]\nshare = a 100%\nresource = x\n", "names the resource \"x\"" },
		{ BANDED "[band 0]\nshare = a 100%\n[band 1]\nshare = a 100%\n",
		  ":7: [band 1] follows" },
		{ BANDED BAND(0, "9iops") BAND(0, "99iops"), ":8: [band 0] is already on line 5" },
		{ BANDED BAND(0, "9iops") BAND(1, "9MB/s"), "mix IO/s and bytes" },
		{ BANDED BAND(1, "9iops") BAND(0, "9iops"), ":5: [band 1] must end above 9iops" },
		{ BANDED "resource = array\n[resource b]\ndevice = /b\n" BAND(0, "9iops"),
		  "but [class a] does not" },
		{ RESOURCE "[class \u00fc]\ncgroup = /a\n[band 0]\nshare = u\u0308 100%\n",
		  "an accent has two encodings" },
	};

	assert_refused(cases, ARRAY_SIZE(cases));
}

TEST(classes_on_different_resources_may_name_one_cgroup)
{
	AUTO_CONFIG struct config config = {};

	assert_int_equal(load_text(RESOURCE "[resource b]\ndevice = /dev/sdc\n"
					    "[class x]\ncgroup = /db\nresource = array\n"
					    "[class y]\ncgroup = /db\nresource = b\n",
				   &config),
			 0);
	assert_true(class_applies(&config.classes[1], &config.resources[0]));
	assert_false(class_applies(&config.classes[1], &config.resources[1]));
}

TEST(the_address_of_the_metrics_is_ready_to_bind)
{
	static const char *const cases[][3] = {
		{ "192.0.2.1:9797", "192.0.2.1", "metrics = 192.0.2.1:9797\n" },
		{ "LocalHost:9797", "127.0.0.1", "metrics = 127.0.0.1:9797\n" },
		{ ":9797", "0.0.0.0", "metrics = 0.0.0.0:9797\n" },
		{ "[2001:DB8:0::1]:9797", "2001:db8::1", "metrics = [2001:db8::1]:9797\n" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FREE char *text = must_format(RESOURCE "[daemon]\nmetrics = %s", cases[i][0]);
		AUTO_CONFIG struct config config = {};
		const struct listen_address *metrics = &config.daemon.metrics;
		char host[NI_MAXHOST], port[NI_MAXSERV];
		AUTO_FREE char *printed = NULL;

		assert_int_equal(load_text(text, &config), 0);
		assert_int_equal(getnameinfo(&metrics->address.any, metrics->address_bytes, host,
					     sizeof(host), port, sizeof(port),
					     NI_NUMERICHOST | NI_NUMERICSERV),
				 0);
		assert_string_equal(host, cases[i][1]);
		assert_string_equal(port, "9797");
		printed = normalised(&config);
		assert_non_null(strstr(printed, cases[i][2]));
	}
}

TEST(an_endless_file_is_refused)
{
	AUTO_CONFIG struct config config = {};

	config_init(&config);
	assert_true(config_load("/dev/zero", &config) < 0);
	assert_says("larger than the limit");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_SCRATCH(editors_and_habits_do_not_change_the_result),
		IN_SCRATCH(a_long_line_is_read_whole_and_a_comment_may_have_any_length),
		IN_SCRATCH(goals_are_separated_like_any_other_values),
		IN_SCRATCH(the_normalised_file_loads_as_itself),
		IN_SCRATCH(a_mistake_of_syntax_is_named_with_its_file_and_line),
		IN_SCRATCH(a_wrong_resource_or_daemon_section_is_refused),
		IN_SCRATCH(a_wrong_class_is_refused),
		IN_SCRATCH(a_wrong_band_is_refused),
		IN_SCRATCH(classes_on_different_resources_may_name_one_cgroup),
		IN_SCRATCH(the_address_of_the_metrics_is_ready_to_bind),
		IN_SCRATCH(an_endless_file_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
