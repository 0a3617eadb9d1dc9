#include "cluster/transport.h"

#include <string.h>
#include <sys/random.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/internal.h"
#include "cluster/reconnect.h"
#include "config/cluster.h"

/* Past this, the reconnector is left behind in whatever call it is stuck in. */
#define FAREWELL_NS (300 * NSEC_PER_MSEC)

struct transport *transport_open(void)
{
	struct transport *transport = must_calloc(1, sizeof(*transport));
	uint64_t drawn;

	if (getrandom(&drawn, sizeof(drawn), GRND_INSECURE) < 0)
		drawn = clock_ns();
	transport->self.id = drawn % LAST_ID + 1;
	transport->references = 1;
	pthread_mutex_init(&transport->lock, NULL);
	pthread_cond_init(&transport->posted, NULL);
	pthread_cond_init(&transport->changed, NULL);
	return transport;
}

static int compare_topics(const void *a, const void *b)
{
	return strcmp((*(struct topic *const *)a)->name, (*(struct topic *const *)b)->name);
}

/*
 * A resource that stays keeps what it has heard, and its lease. Returns whether any came or went.
 */
static bool follow_resources(struct transport *transport, const struct config *config)
{
	size_t count = config->cluster.servers.count ? config->resource_count : 0;
	struct topic **topics = must_calloc(count, sizeof(struct topic *));
	bool has_changed = count != transport->topic_count;

	for (size_t i = 0; i < count; i++) {
		struct topic *old = transport_topic(transport, config->resources[i].name);

		topics[i] = must_calloc(1, sizeof(*topics[i]));
		text_set(topics[i]->name, sizeof(topics[i]->name), "%s", config->resources[i].name);
		has_changed |= !old;
		if (old) {
			*topics[i] = *old;
			old->aggregator = (struct aggregator){};
			old->peers = NULL;
		}
	}
	qsort(topics, count, sizeof(struct topic *), compare_topics);
	topics_free(transport->topics, transport->topic_count);
	transport->topics = topics;
	transport->topic_count = count;
	return has_changed;
}

static void end_subscriber(struct transport *transport)
{
	transport->generation++;
	pthread_cond_signal(&transport->changed);
	pthread_cond_signal(&transport->posted);
}

int transport_follow(struct transport *transport, const struct config *config)
{
	const char *host = config->cluster.values[CLUSTER_HOST];
	char own_name[MAX_NAME_BYTES + 2] = "";
	int err;

	LOCK(transport);
	if (follow_resources(transport, config) ||
	    !cluster_config_equals(&transport->cluster, &config->cluster))
		end_subscriber(transport);
	cluster_config_free(&transport->cluster);
	cluster_config_copy(&transport->cluster, &config->cluster);
	gethostname(own_name, MAX_NAME_BYTES);
	text_set(transport->self.host, sizeof(transport->self.host), "%s",
		 host
			 ?: own_name[0] && !config_check_name(own_name) ? own_name
									: "unnamed");
	if (transport->reconnector.running || !transport->topic_count)
		return 0;
	transport->references++;
	err = worker_start(&transport->reconnector, transport_reconnect, transport);
	transport->references -= err != 0;
	return err;
}

void transport_close(struct transport *transport)
{
	if (!transport)
		return;
	{
		LOCK(transport);
		transport->is_closing = true;
		end_subscriber(transport);
	}
	if (!worker_wait_for(&transport->reconnector, FAREWELL_NS))
		pthread_detach(transport->reconnector.thread);
	transport_release(transport);
}

struct author transport_self(struct transport *transport)
{
	return transport_author(transport);
}

void transport_post(struct transport *transport, const char *resource,
		    const struct host_report *report, uint64_t valid_until_ns)
{
	LOCK(transport);
	struct topic *topic = transport_topic(transport, resource);

	if (topic)
		topic_post(topic, report, valid_until_ns);
	if (topic && topic->has_news)
		pthread_cond_signal(&transport->posted);
}

bool transport_hear(struct transport *transport, const char *resource, struct digest *digest)
{
	LOCK(transport);
	const struct topic *topic = transport_topic(transport, resource);
	const struct digest *fresh = topic ? topic_digest(topic, clock_ns()) : NULL;

	if (fresh)
		*digest = *fresh;
	return fresh;
}

struct transport_health transport_health(struct transport *transport)
{
	LOCK(transport);
	return transport->health;
}
