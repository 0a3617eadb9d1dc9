/* Keeps a link connected: tries its servers in turn, for ever. */
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/session.h"
#include "config/cluster.h"

/* After every server has failed. Each host adds up to as much again, so that they come apart. */
#define RETRY_NS (250 * NSEC_PER_MSEC)

struct attempt {
	struct cluster_config cluster;
	struct author self;
	uint64_t generation;
	uint64_t turn;
	size_t failures; /* in a row */
};

void link_complain(struct link *link, const char *error)
{
	LOCK(link);
	if (*error && strcmp(error, link->error) != 0)
		log_line("cluster: %s: %s", link->server, error);
	text_set(link->error, sizeof(link->error), "%s", error);
}

/* A subject that the server refuses shows as a lease or a digest that never comes. */
static void on_error(natsConnection *connection, natsSubscription *subscription, natsStatus status,
		     void *context)
{
	static atomic_bool was_said;

	(void)connection, (void)subscription, (void)context;
	if (status == NATS_NOT_PERMITTED && !atomic_exchange(&was_said, true))
		log_line(
			"cluster: the server refuses a subject; allow iopace.>, $JS.API.> and _INBOX.>");
}

/* Returns false once the link closes. */
static bool await_turn(struct link *link, struct attempt *attempt)
{
	size_t servers = attempt->cluster.servers.count;
	uint64_t until_ns = servers && attempt->failures && attempt->failures % servers == 0
				    ? clock_ns() + RETRY_NS + attempt->self.id % RETRY_NS
				    : 0;

	LOCK(link);
	while (link->generation == attempt->generation && clock_ns() < until_ns)
		link_wait(link, &link->changed, until_ns);
	while (!link->is_closing && !link->topic_count)
		pthread_cond_wait(&link->changed, &link->lock);
	if (link->generation != attempt->generation)
		attempt->failures = 0;
	cluster_config_free(&attempt->cluster);
	cluster_config_copy(&attempt->cluster, &link->cluster);
	attempt->generation = link->generation;
	attempt->self = link->self;
	return !link->is_closing;
}

static void note(struct link *link, const char *server, bool is_connected, const char *error)
{
	LOCK(link);
	link->health.is_connected = is_connected;
	text_set(link->server, sizeof(link->server), "%s", server);
	text_set(link->error, sizeof(link->error), "%s", error);
}

static void try_server(struct link *link, struct attempt *attempt)
{
	const struct strings *servers = &attempt->cluster.servers;
	const char *url = servers->items[(attempt->self.id + attempt->turn) % servers->count];
	AUTO_FREE char *shown = without_secrets(url);
	natsConnection *connection = NULL;
	int err = nats_connect(&attempt->cluster, url, attempt->self.host, on_error, NULL,
			       &connection);

	if (err && attempt->failures < servers->count)
		log_line("cluster: cannot connect to %s: %s", shown, failure());
	if (!err) {
		log_line("cluster: connected to %s as %s", shown, attempt->self.host);
		note(link, shown, true, "");
		attempt->failures = 0;
		err = session_run(link, attempt->generation, connection);
		if (err)
			log_line("cluster: %s: %s", shown, failure());
		note(link, shown, false, err ? failure() : "");
		nats.natsConnection_Destroy(connection);
	} else {
		note(link, shown, false, failure());
		attempt->failures++;
	}
	attempt->turn += err != 0;
}

void *link_keep(void *link)
{
	struct attempt attempt = {};

	while (await_turn(link, &attempt))
		try_server(link, &attempt);
	cluster_config_free(&attempt.cluster);
	link_release(link);
	return NULL;
}
