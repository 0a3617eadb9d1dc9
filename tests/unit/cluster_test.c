/* The cluster's arithmetic: hosts that talk through encoded messages, with no server or clock. */
#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "cluster/local_share.h"
#include "cluster/topic.h"
#include "config/ini.h"
#include "control/internal.h"
#include "support.h"

#define START "[resource a]\ndevice = /dev/sda\n"
#define MAX_CLASSES_HERE 4

struct host {
	struct config config;
	struct allocator allocator;
	struct governor governor;
	struct local_share local_share;
	struct topic topic;
	struct limits_value limits[MAX_CLASSES_HERE];
	double wanted_iops[MAX_CLASSES_HERE];
	double iops[MAX_CLASSES_HERE];
	uint64_t clock_offset_ns;
	bool is_silent;
};

static struct host hosts[3];
static size_t host_count;
static uint64_t now_ns;

static struct host *add_host(const char *text)
{
	struct host *host = &hosts[host_count++];

	*host = (struct host){ .clock_offset_ns = host_count * host_count * 1000 * NSEC_PER_SEC };
	assert_int_equal(load_text(text, &host->config), 0);
	allocator_init(&host->allocator, &host->config, host->config.resources);
	host->local_share.self.id = host_count;
	text_set(host->local_share.self.host, sizeof(host->local_share.self.host), "h%zu",
		 host_count);
	if (host_count == 1)
		topic_start_summing(&host->topic, 0);
	return host;
}

static int remove_hosts(void **state)
{
	for (; host_count; host_count--) {
		struct host *host = &hosts[host_count - 1];

		local_share_free(&host->local_share);
		topic_free(&host->topic);
		allocator_free(&host->allocator);
		config_free(&host->config);
	}
	return scratch_leave(state);
}

/* Each class gets what it wants, up to its limit. */
static void run_period(struct host *host)
{
	struct class_sample classes[MAX_CLASSES_HERE] = {};
	struct sample sample = { now_ns + host->clock_offset_ns, ROUND_NS, .classes = classes };
	struct host_side side = {
		&host->config,		 host->config.resources, &sample,
		host->allocator.demands, host->limits,		 .gate = GATE_CAP
	};
	struct host_report report;
	AUTO_FREE char *text = NULL;

	for (size_t id = 0; id < host->config.class_count; id++) {
		struct usage one = { 1, 1, 4096, 2e6, 0, 2e6 };

		host->iops[id] =
			fmin(host->wanted_iops[id], (double)(host->limits[id].max_iops ?: 9999));
		classes[id].usage = usage_scaled(&one, host->iops[id] * seconds(ROUND_NS));
	}
	allocator_observe(&host->allocator, &sample);
	local_share_observe(&host->local_share, &side, topic_digest(&host->topic, sample.now_ns));
	if (host->local_share.aggregate)
		local_share_allocate(&host->local_share, &side, &host->governor);
	else
		allocate(&host->allocator, &host->governor.decision, host->limits);
	local_share_report(&host->local_share, &side, &host->governor, &report);
	topic_post(&host->topic, &report, UINT64_MAX);
	text = topic_next_report(&host->topic, &host->local_share.self, sample.now_ns);
	if (!text || host->is_silent)
		return;
	assert_int_equal(report_decode(text, strlen(text), &report), FAULT_NONE);
	assert_int_equal(aggregator_take(&hosts->topic.aggregator, &report, 1,
					 now_ns + hosts->clock_offset_ns),
			 FAULT_NONE);
}

static void run(unsigned int duration_s)
{
	for (unsigned int round = 0; round < duration_s * NSEC_PER_SEC / ROUND_NS; round++) {
		AUTO_FREE char *text = NULL;
		struct digest digest;

		now_ns += ROUND_NS;
		for (size_t i = 0; i < host_count; i++)
			run_period(&hosts[i]);
		text = topic_next_digest(&hosts->topic, &hosts->local_share.self,
					 now_ns + hosts->clock_offset_ns);
		assert_int_equal(digest_decode(text, strlen(text), &digest), FAULT_NONE);
		for (size_t i = 0; i < host_count; i++)
			topic_take_digest(&hosts[i].topic, &digest,
					  now_ns + hosts[i].clock_offset_ns);
	}
}

#define BANDS                                                                                      \
	START "max = 700iops\n[class x]\ncgroup = /x\n[class y]\ncgroup = /y\n"                    \
	      "[band 0]\nup_to = 100iops\nshare = x 50%, y 50%\n"                                  \
	      "[band 1]\nup_to = 500iops\nshare = x 100%\n[band 2]\nshare = y 100%\n"

TEST(bands_hold_across_hosts_and_what_one_leaves_is_lent)
{
	struct host *a = add_host(BANDS), *b = add_host(BANDS), *c = add_host(BANDS);

	a->wanted_iops[1] = b->wanted_iops[1] = c->wanted_iops[2] = INFINITY;
	run(5);
	assert_between(a->iops[1], 215, 235);
	assert_between(b->iops[1], 215, 235);
	assert_between(c->iops[2], 240, 260);
	assert_false(a->topic.digest.bands_differ);

	b->wanted_iops[1] = 50;
	run(3);
	assert_between(a->iops[1], 385, 415);
	a->wanted_iops[1] = 0;
	run(3);
	assert_between(c->iops[2], 630, 670);
	a->wanted_iops[1] = INFINITY;
	run(2);
	assert_between(a->iops[1], 380, 420);
	assert_between(c->iops[2], 240, 265);
}

TEST(a_class_that_a_host_lacks_keeps_its_weight_until_its_host_falls_silent)
{
	struct host *a = add_host(START "max = 800iops\n[class x]\ncgroup = /x");
	struct host *b = add_host(START "max = 800iops\n[class y]\ncgroup = /y\nweight = 3");

	a->wanted_iops[1] = b->wanted_iops[1] = INFINITY;
	run(5);
	assert_between(a->iops[1], 190, 215);
	assert_between(b->iops[1], 580, 620);
	b->is_silent = true;
	run(3);
	assert_between(a->iops[1], 760, 800);
}

TEST(hosts_that_differ_in_bands_or_terms_are_noticed)
{
	struct host *a =
		add_host(START "[class x]\ncgroup = /x\n[band 0]\nshare = x 60%, other 40%");
	struct host *b =
		add_host(START "[class x]\ncgroup = /z\n[band 7]\nshare = other 40%, x 60%");

	a->wanted_iops[1] = b->wanted_iops[1] = 10;
	run(1);
	assert_false(a->topic.digest.bands_differ ||
		     a->topic.digest.class_loads.items->is_disputed);
	add_host(START "[class x]\ncgroup = /x\nmin = 5iops\n[band 0]\nshare = x 40%, other 60%")
		->wanted_iops[1] = 10;
	run(1);
	assert_true(a->topic.digest.bands_differ && a->topic.digest.class_loads.items->is_disputed);
}

TEST(a_digest_stays_small_and_a_thousand_peers_become_known_in_turn)
{
	struct topic *topic = &add_host(START)->topic;
	static struct host_report report;
	struct digest digest;

	for (uint64_t at_ns = NSEC_PER_SEC; at_ns < 15 * NSEC_PER_SEC; at_ns += ROUND_NS) {
		AUTO_FREE char *text = NULL;

		for (uint64_t id = 1; id <= 1000; id++) {
			struct class_load class_load = { .per_second = { .metered_ios = 2 } };

			report.author = (struct author){ id * 7919, "host", at_ns / NSEC_PER_MSEC };
			report.class_loads.count = 0;
			text_set(class_load.class, sizeof(class_load.class), "class%ju",
				 (uintmax_t)id % 100);
			class_loads_add(&report.class_loads, &class_load);
			if (at_ns % NSEC_PER_SEC == 0)
				assert_int_equal(
					aggregator_take(&topic->aggregator, &report, 1, at_ns), 0);
		}
		text = topic_next_digest(topic, &hosts->local_share.self, at_ns);
		assert_in_range(strlen(text), 1, 4096);
		assert_int_equal(digest_decode(text, strlen(text), &digest), FAULT_NONE);
		assert_int_equal(topic_take_digest(topic, &digest, at_ns), FAULT_NONE);
	}
	assert_int_equal(topic->peer_count, 1000);
	assert_true(digest.class_loads.is_folded);
	assert_between(class_loads_total(&digest.class_loads).metered_ios, 2000, 2000);
	assert_int_equal(topic_take_digest(topic, &digest, 15 * NSEC_PER_SEC), FAULT_STALE);
}

TEST(a_report_that_was_long_under_way_is_stale_by_the_holders_own_clock)
{
	struct host_report report = { .author = { 2, "b", 5 }, .heard = { 1, "a", 60000 } };
	struct aggregator aggregator = {};

	assert_int_equal(aggregator_take(&aggregator, &report, 1, 62 * NSEC_PER_SEC), FAULT_STALE);
	assert_int_equal(aggregator_take(&aggregator, &report, 1, 61 * NSEC_PER_SEC), FAULT_NONE);
	aggregator_clear(&aggregator);
}

#define REPORT(fields) "{\"version\":1,\"id\":7,\"host\":\"x\",\"gate\":\"depth\"" fields "}"

TEST(each_kind_of_bad_message_is_told_apart)
{
	static const struct {
		const char *text;
		enum fault fault;
	} cases[] = {
		{ REPORT(",\"of_a_later_version\":[1]"), FAULT_NONE },
		{ REPORT(",\"version\":2"), FAULT_MALFORMED },
		{ "{\"id\":7,\"host\":\"x\",\"gate\":\"depth\"}", FAULT_MALFORMED },
		{ REPORT("") "x", FAULT_MALFORMED },
		{ "[]", FAULT_MALFORMED },
		{ REPORT(",\"host\":\"\\u001b[2J\""), FAULT_MALFORMED },
		{ REPORT(",\"classes\":[3]"), FAULT_MALFORMED },
		{ REPORT(",\"classes\":[{\"name\":\"a\"},{\"name\":\"a\"}]"), FAULT_MALFORMED },
		{ REPORT(",\"classes\":[{\"name\":\"a\",\"ios\":\"1\"}]"), FAULT_MALFORMED },
		{ REPORT(",\"classes\":[{\"name\":\"a\",\"ios\":1e300}]"), FAULT_ABSURD },
		{ REPORT(",\"classes\":[{\"name\":\"a\",\"ios\":-1}]"), FAULT_ABSURD },
		{ REPORT(",\"opening\":{\"iops\":0.01,\"host\":\"x\",\"class\":\"a\"}"),
		  FAULT_ABSURD },
	};
	struct host_report report;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(
			10 * i + report_decode(cases[i].text, strlen(cases[i].text), &report),
			10 * i + cases[i].fault);
}

TEST(a_wrong_cluster_section_names_its_cause_and_no_secret)
{
	static const char *const cases[][2] = {
		{ "host = a", "has no server" },
		{ "server = http://me:sesame@a", "starts with nats:" },
		{ "server = nats://me:sesame@a:99999", "HOST:PORT" },
		{ "server = nats://sesame,abcd@a", "belongs in password_file" },
		{ "server nats://me:sesame@a", "unknown key" },
		{ "server = nats://me:sesame@\xff", "server = URL" },
		{ "sever = nats://me:sesame@a", "\"server\"" },
		{ "server = a\nuser = me", "add password_file" },
		{ "server = me:sesame@a\ntoken_file = /t", "two ways to log in" },
		{ "server = a\nnkey = SUsesame\nnkey_file = /k", "public key" },
		{ "server = a\npassword = sesame", "password_file" },
		{ "server = a\nuser = me\npassword_file = sesame", "whole path" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FREE char *text = must_format(START "[cluster]\n%s", cases[i][0]);
		struct config config AUTO_CONFIG;

		assert_int_not_equal(load_text(text, &config), 0);
		assert_says(cases[i][1]);
		assert_string_equal(strstr(failure(), "sesame") ? failure() : "", "");
	}
}

#define WITH_HOSTS(name) cmocka_unit_test_setup_teardown(name, scratch_enter, remove_hosts)

int main(void)
{
	const struct CMUnitTest tests[] = {
		WITH_HOSTS(bands_hold_across_hosts_and_what_one_leaves_is_lent),
		WITH_HOSTS(a_class_that_a_host_lacks_keeps_its_weight_until_its_host_falls_silent),
		WITH_HOSTS(hosts_that_differ_in_bands_or_terms_are_noticed),
		WITH_HOSTS(a_digest_stays_small_and_a_thousand_peers_become_known_in_turn),
		cmocka_unit_test(
			a_report_that_was_long_under_way_is_stale_by_the_holders_own_clock),
		cmocka_unit_test(each_kind_of_bad_message_is_told_apart),
		IN_SCRATCH(a_wrong_cluster_section_names_its_cause_and_no_secret),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
