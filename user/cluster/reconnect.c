#include "cluster/reconnect.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/subscriber.h"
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

/* Returns false once the transport closes. */
static bool await_turn(struct transport *transport, struct attempt *attempt)
{
	size_t servers = attempt->cluster.servers.count;
	uint64_t until_ns = servers && attempt->failures && attempt->failures % servers == 0
				    ? clock_ns() + RETRY_NS + attempt->self.id % RETRY_NS
				    : 0;

	LOCK(transport);
	while (transport->generation == attempt->generation && clock_ns() < until_ns)
		transport_wait(transport, &transport->changed, until_ns);
	while (!transport->is_closing && !transport->topic_count)
		pthread_cond_wait(&transport->changed, &transport->lock);
	if (transport->generation != attempt->generation)
		attempt->failures = 0;
	cluster_config_free(&attempt->cluster);
	cluster_config_copy(&attempt->cluster, &transport->cluster);
	attempt->generation = transport->generation;
	attempt->self = transport->self;
	return !transport->is_closing;
}

static void note(struct transport *transport, const char *server, bool is_connected,
		 const char *error)
{
	LOCK(transport);
	transport->health.is_connected = is_connected;
	text_set(transport->server, sizeof(transport->server), "%s", server);
	text_set(transport->error, sizeof(transport->error), "%s", error);
}

static void try_server(struct transport *transport, struct attempt *attempt)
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
		note(transport, shown, true, "");
		attempt->failures = 0;
		err = subscriber_run(transport, attempt->generation, connection);
		if (err)
			log_line("cluster: %s: %s", shown, failure());
		note(transport, shown, false, err ? failure() : "");
		nats.natsConnection_Destroy(connection);
	} else {
		note(transport, shown, false, failure());
		attempt->failures++;
	}
	attempt->turn += err != 0;
}

void *transport_reconnect(void *transport)
{
	struct attempt attempt = {};

	while (await_turn(transport, &attempt))
		try_server(transport, &attempt);
	cluster_config_free(&attempt.cluster);
	transport_release(transport);
	return NULL;
}
