#include "cluster/link.h"

#include <string.h>
#include <sys/random.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/state.h"
#include "config/cluster.h"

/* Past this, the keeper is left behind in whatever call it is stuck in. */
#define FAREWELL_NS (300 * NSEC_PER_MSEC)

struct link *link_open(void)
{
	struct link *link = must_calloc(1, sizeof(*link));
	uint64_t drawn;

	if (getrandom(&drawn, sizeof(drawn), GRND_INSECURE) < 0)
		drawn = clock_ns();
	link->self.id = drawn % LAST_ID + 1;
	link->references = 1;
	pthread_mutex_init(&link->lock, NULL);
	pthread_cond_init(&link->posted, NULL);
	pthread_cond_init(&link->changed, NULL);
	return link;
}

static void drop_topics(struct topic **topics, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		topic_free(topics[i]);
		free(topics[i]);
	}
	free(topics);
}

void link_release(struct link *link)
{
	if (--link->references)
		return;
	drop_topics(link->topics, link->topic_count);
	cluster_config_free(&link->cluster);
	free(link);
}

void link_wait(struct link *link, pthread_cond_t *condition, uint64_t until_ns)
{
	struct timespec until = { (time_t)(until_ns / NSEC_PER_SEC),
				  (long)(until_ns % NSEC_PER_SEC) };

	pthread_cond_clockwait(condition, &link->lock, CLOCK_MONOTONIC, &until);
}

static int compare_to_name(const void *name, const void *topic)
{
	return strcmp(name, (*(struct topic *const *)topic)->name);
}

static int compare_topics(const void *a, const void *b)
{
	return compare_to_name((*(struct topic *const *)a)->name, b);
}

struct topic *link_topic(const struct link *link, const char *resource)
{
	struct topic **found = link->topic_count
				       ? bsearch(resource, link->topics, link->topic_count,
						 sizeof(struct topic *), compare_to_name)
				       : NULL;

	return found ? *found : NULL;
}

/*
 * A resource that stays keeps what it has heard, and its lease. Returns whether any came or went.
 */
static bool follow_resources(struct link *link, const struct config *config)
{
	size_t count = config->cluster.servers.count ? config->resource_count : 0;
	struct topic **topics = must_calloc(count, sizeof(struct topic *));
	bool has_changed = count != link->topic_count;

	for (size_t i = 0; i < count; i++) {
		struct topic *old = link_topic(link, config->resources[i].name);

		topics[i] = must_calloc(1, sizeof(*topics[i]));
		text_set(topics[i]->name, sizeof(topics[i]->name), "%s", config->resources[i].name);
		has_changed |= !old;
		if (old) {
			*topics[i] = *old;
			old->roll = (struct roll){};
			old->peers = NULL;
		}
	}
	qsort(topics, count, sizeof(struct topic *), compare_topics);
	drop_topics(link->topics, link->topic_count);
	link->topics = topics;
	link->topic_count = count;
	return has_changed;
}

static void end_session(struct link *link)
{
	link->generation++;
	pthread_cond_signal(&link->changed);
	pthread_cond_signal(&link->posted);
}

int link_follow(struct link *link, const struct config *config)
{
	const char *host = config->cluster.values[CLUSTER_HOST];
	char own_name[MAX_NAME_BYTES + 2] = "";
	int err;

	LOCK(link);
	if (follow_resources(link, config) ||
	    !cluster_config_equals(&link->cluster, &config->cluster))
		end_session(link);
	cluster_config_free(&link->cluster);
	cluster_config_copy(&link->cluster, &config->cluster);
	gethostname(own_name, MAX_NAME_BYTES);
	text_set(link->self.host, sizeof(link->self.host), "%s",
		 host
			 ?: own_name[0] && !config_check_name(own_name) ? own_name
									: "unnamed");
	if (link->keeper.running || !link->topic_count)
		return 0;
	link->references++;
	err = worker_start(&link->keeper, link_keep, link);
	link->references -= err != 0;
	return err;
}

void link_close(struct link *link)
{
	if (!link)
		return;
	{
		LOCK(link);
		link->is_closing = true;
		end_session(link);
	}
	if (!worker_wait_for(&link->keeper, FAREWELL_NS))
		pthread_detach(link->keeper.thread);
	link_release(link);
}

struct author link_self(struct link *link)
{
	LOCK(link);
	return link->self;
}

void link_post(struct link *link, const char *resource, const struct host_report *report,
	       uint64_t valid_until_ns)
{
	LOCK(link);
	struct topic *topic = link_topic(link, resource);

	if (topic)
		topic_post(topic, report, valid_until_ns);
	if (topic && topic->has_news)
		pthread_cond_signal(&link->posted);
}

bool link_hear(struct link *link, const char *resource, struct digest *digest)
{
	LOCK(link);
	const struct topic *topic = link_topic(link, resource);
	const struct digest *fresh = topic ? topic_digest(topic, clock_ns()) : NULL;

	if (fresh)
		*digest = *fresh;
	return fresh;
}

struct link_health link_health(struct link *link)
{
	LOCK(link);
	return link->health;
}
