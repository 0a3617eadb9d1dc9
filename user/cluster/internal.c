#include "cluster/internal.h"

#include <string.h>

#include "base/log.h"
#include "base/text.h"

void topics_free(struct topic **topics, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		topic_free(topics[i]);
		free(topics[i]);
	}
	free(topics);
}

void transport_release(struct transport *transport)
{
	if (--transport->references)
		return;
	topics_free(transport->topics, transport->topic_count);
	cluster_config_free(&transport->cluster);
	free(transport);
}

void transport_wait(struct transport *transport, pthread_cond_t *condition, uint64_t until_ns)
{
	struct timespec until = { (time_t)(until_ns / NSEC_PER_SEC),
				  (long)(until_ns % NSEC_PER_SEC) };

	pthread_cond_clockwait(condition, &transport->lock, CLOCK_MONOTONIC, &until);
}

static int compare_to_name(const void *name, const void *topic)
{
	return strcmp(name, (*(struct topic *const *)topic)->name);
}

struct topic *transport_topic(const struct transport *transport, const char *resource)
{
	struct topic **found =
		transport->topic_count
			? bsearch(resource, transport->topics, transport->topic_count,
				  sizeof(struct topic *), compare_to_name)
			: NULL;

	return found ? *found : NULL;
}

void transport_complain(struct transport *transport, const char *error)
{
	LOCK(transport);
	if (*error && strcmp(error, transport->error) != 0)
		log_line("cluster: %s: %s", transport->server, error);
	text_set(transport->error, sizeof(transport->error), "%s", error);
}

struct author transport_author(struct transport *transport)
{
	LOCK(transport);
	return transport->self;
}
