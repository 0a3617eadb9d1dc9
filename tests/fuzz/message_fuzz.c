/* Whatever another host sends, what is accepted can be summed, sent on, and divided. */
#include <string.h>

#include "cluster/aggregate.h"
#include "cluster/topic.h"
#include "support.h"

static void divide(const struct digest *digest)
{
	struct class_sample other = {};
	struct sample sample = { NSEC_PER_SEC, ROUND_NS, .classes = &other };
	struct config config AUTO_CONFIG;
	struct aggregate *aggregate;

	config_init(&config);
	REQUIRE(config_add_resource(&config, "a", 1) == 0);
	aggregate = aggregate_new(&config, config.resources);
	aggregate_observe(aggregate, digest, &sample);
	aggregate_allocate(aggregate, &digest->opening);
	aggregate_free(aggregate);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct author self = { 1, "self", 0 };
	AUTO_FREE char *sum = NULL;
	struct host_report report;
	struct topic topic = {};
	struct digest digest;

	if (!report_decode((const char *)data, size, &report)) {
		topic_start_summing(&topic, 0);
		aggregator_take(&topic.aggregator, &report, self.id, NSEC_PER_SEC);
		sum = topic_next_digest(&topic, &self, NSEC_PER_SEC);
		REQUIRE(digest_decode(sum, strlen(sum), &digest) == FAULT_NONE);
		divide(&digest);
	}
	if (!digest_decode((const char *)data, size, &digest)) {
		topic_take_digest(&topic, &digest, NSEC_PER_SEC);
		divide(&digest);
	}
	topic_free(&topic);
	return 0;
}
