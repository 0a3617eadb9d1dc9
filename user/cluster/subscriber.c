/*
 * Three threads meet here. The reconnector tends the leases, which may take JetStream long. The
 * pump publishes, on time whatever JetStream does. libnats' own thread delivers what arrives.
 */
#include "cluster/subscriber.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "cluster/lease.h"

/* A backlog longer than this is stale anyway. */
#define MAX_PENDING_MESSAGES (2 * MAX_HOSTS)
#define MAX_PENDING_BYTES (16 << 20)

/* A server that has kept no lease for this long may be cut off from its fellows. */
#define PATIENCE_NS (3 * NSEC_PER_SEC)

/* One resource's subjects. */
struct channel {
	char resource[MAX_NAME_BYTES + 1];
	char *reports, *digests, *leases;
	natsSubscription *on_reports, *on_digests;
	struct lease lease;
};

struct subscriber {
	struct transport *transport;
	uint64_t generation;
	natsConnection *connection;
	jsCtx *jetstream;
	struct channel *channels; /* as the transport's topics, while its generation is this one */
	size_t count;
	uint64_t failing_since_ns; /* 0 while the leases work */
	bool is_over;		   /* under the transport's lock */
};

/* A subscription's own copy, since it may outlive the subscriber. */
struct listener {
	struct transport *transport;
	char resource[MAX_NAME_BYTES + 1];
};

/* A subject's parts may hold no dot, space or wildcard. */
static char *subject_of(const char *resource, const char *kind)
{
	char part[3 * MAX_NAME_BYTES + 1] = "";

	for (const unsigned char *at = (const unsigned char *)resource; *at; at++) {
		if (*at < 0x80 && (isalnum(*at) || *at == '-' || *at == '_'))
			text_append(part, sizeof(part), "%c", *at);
		else
			text_append(part, sizeof(part), "%%%02X", *at);
	}
	return must_format("iopace.%s.%s", part, kind);
}

static void count_arrival(struct transport *transport, enum fault fault, natsMsg *message)
{
	transport->health.received++;
	transport->health.received_bytes += (uint64_t)nats.natsMsg_GetDataLength(message);
	transport->health.ignored[fault] += fault != FAULT_NONE;
}

static void on_report(natsConnection *connection, natsSubscription *subscription, natsMsg *message,
		      void *context)
{
	const struct listener *listener = context;
	struct transport *transport = listener->transport;
	struct host_report report;
	enum fault fault = report_decode(nats.natsMsg_GetData(message),
					 (size_t)nats.natsMsg_GetDataLength(message), &report);

	(void)connection, (void)subscription;
	LOCK(transport);
	struct topic *topic = transport_topic(transport, listener->resource);

	if (!fault && topic && topic->holds_lease)
		fault = aggregator_take(&topic->aggregator, &report, transport->self.id,
					clock_ns());
	count_arrival(transport, fault, message);
	nats.natsMsg_Destroy(message);
}

static void on_digest(natsConnection *connection, natsSubscription *subscription, natsMsg *message,
		      void *context)
{
	const struct listener *listener = context;
	struct transport *transport = listener->transport;
	struct digest digest;
	enum fault fault = digest_decode(nats.natsMsg_GetData(message),
					 (size_t)nats.natsMsg_GetDataLength(message), &digest);

	(void)connection, (void)subscription;
	LOCK(transport);
	struct topic *topic = transport_topic(transport, listener->resource);

	if (!fault && topic)
		fault = topic_take_digest(topic, &digest, clock_ns());
	count_arrival(transport, fault, message);
	nats.natsMsg_Destroy(message);
}

static void on_last_delivery(void *context)
{
	struct listener *listener = context;

	transport_release(listener->transport);
	free(listener);
}

static int subscribe(const struct subscriber *subscriber, const struct channel *channel,
		     const char *subject, natsMsgHandler handler, natsSubscription **subscription)
{
	struct listener *listener = must_calloc(1, sizeof(*listener));
	natsStatus status;

	listener->transport = subscriber->transport;
	memcpy(listener->resource, channel->resource, sizeof(listener->resource));
	subscriber->transport->references++;
	status = nats.natsConnection_Subscribe(subscription, subscriber->connection, subject,
					       handler, listener);
	if (status) {
		on_last_delivery(listener);
		return nats_fail(status);
	}

	/* If the connection closes just now, the listener is lost: a delivery may still use it. */
	nats.natsSubscription_SetOnCompleteCB(*subscription, on_last_delivery, listener);
	nats.natsSubscription_SetPendingLimits(*subscription, MAX_PENDING_MESSAGES,
					       MAX_PENDING_BYTES);
	return 0;
}

static bool goes_on(const struct subscriber *subscriber)
{
	return !subscriber->is_over && subscriber->transport->generation == subscriber->generation;
}

/* Gives up the lock meanwhile. A failure shows as a closed connection. */
static void publish(const struct subscriber *subscriber, const char *subject, char *message)
{
	struct transport *transport = subscriber->transport;

	if (!message)
		return;
	transport->health.sent++;
	transport->health.sent_bytes += strlen(message);
	transport_unlock(&transport);
	nats.natsConnection_PublishString(subscriber->connection, subject, message);
	free(message);
	transport_lock(transport);
}

static void say_farewell(const struct subscriber *subscriber)
{
	struct transport *transport = subscriber->transport;

	for (size_t i = 0; i < subscriber->count; i++) {
		struct topic *topic = transport_topic(transport, subscriber->channels[i].resource);

		if (!topic)
			continue;
		topic->valid_until_ns = topic->reported_ns = 0;
		publish(subscriber, subscriber->channels[i].reports,
			topic_next_report(topic, &transport->self, clock_ns() + NSEC_PER_MSEC));
	}
}

static void *pump(void *context)
{
	const struct subscriber *subscriber = context;
	struct transport *transport = subscriber->transport;

	LOCK(transport);
	while (goes_on(subscriber)) {
		uint64_t due_ns = clock_ns() + HEARTBEAT_NS;

		for (size_t i = 0; i < subscriber->count; i++) {
			if (topic_due_ns(transport->topics[i]) < due_ns)
				due_ns = topic_due_ns(transport->topics[i]);
		}
		if (due_ns > clock_ns())
			transport_wait(transport, &transport->posted, due_ns);
		for (size_t i = 0; i < subscriber->count && goes_on(subscriber); i++)
			publish(subscriber, subscriber->channels[i].reports,
				topic_next_report(transport->topics[i], &transport->self,
						  clock_ns()));
		for (size_t i = 0; i < subscriber->count && goes_on(subscriber); i++)
			publish(subscriber, subscriber->channels[i].digests,
				topic_next_digest(transport->topics[i], &transport->self,
						  clock_ns()));
	}
	if (transport->is_closing)
		say_farewell(subscriber);
	return NULL;
}

/* Only the lease's holder hears the reports, so no host's traffic grows with the others' number. */
static int follow_lease(struct subscriber *subscriber, size_t index)
{
	struct channel *channel = &subscriber->channels[index];
	int err = 0;

	if (channel->lease.is_mine == (channel->on_reports != NULL))
		return 0;
	if (channel->lease.is_mine) {
		err = subscribe(subscriber, channel, channel->reports, on_report,
				&channel->on_reports);
	} else {
		nats.natsSubscription_Destroy(channel->on_reports);
		channel->on_reports = NULL;
	}

	LOCK(subscriber->transport);
	if (goes_on(subscriber) && channel->on_reports)
		topic_start_summing(subscriber->transport->topics[index], clock_ns());
	else if (goes_on(subscriber))
		topic_stop_summing(subscriber->transport->topics[index]);
	pthread_cond_signal(&subscriber->transport->posted);
	return err;
}

static bool needs_tending(const struct subscriber *subscriber, size_t index)
{
	LOCK(subscriber->transport);
	return goes_on(subscriber) &&
	       (subscriber->channels[index].lease.is_mine ||
		topic_needs_candidate(subscriber->transport->topics[index],
				      subscriber->transport->self.id, clock_ns()));
}

static void tend_leases(struct subscriber *subscriber, uint64_t own_id)
{
	bool is_sure = true;
	int err = 0;

	for (size_t i = 0; !err && i < subscriber->count; i++) {
		struct channel *channel = &subscriber->channels[i];

		if (!needs_tending(subscriber, i))
			continue;
		if (!lease_is_due(&channel->lease)) {
			is_sure = false;
			continue;
		}
		err = lease_tend(&channel->lease, subscriber->jetstream, channel->leases, own_id)
			      ?: follow_lease(subscriber, i);
	}
	if (err && !subscriber->failing_since_ns)
		subscriber->failing_since_ns = clock_ns();
	else if (!err && is_sure)
		subscriber->failing_since_ns = 0;
	if ((err || is_sure) && !nats.natsConnection_IsClosed(subscriber->connection))
		transport_complain(subscriber->transport, err ? failure() : "");
}

static bool rest(const struct subscriber *subscriber)
{
	LOCK(subscriber->transport);
	if (goes_on(subscriber))
		transport_wait(subscriber->transport, &subscriber->transport->changed,
			       clock_ns() + RENEWAL_NS);
	return goes_on(subscriber);
}

static bool should_move(const struct subscriber *subscriber)
{
	LOCK(subscriber->transport);
	return subscriber->transport->cluster.servers.count > 1 && subscriber->failing_since_ns &&
	       clock_ns() - subscriber->failing_since_ns > PATIENCE_NS;
}

static int keep(struct subscriber *subscriber)
{
	uint64_t own_id = transport_author(subscriber->transport).id;

	while (rest(subscriber)) {
		if (nats.natsConnection_IsClosed(subscriber->connection))
			return fail(-ECONNRESET, "the connection is lost");
		tend_leases(subscriber, own_id);
		if (should_move(subscriber))
			return fail(-ETIMEDOUT, "it keeps no lease; trying the next server");
	}
	return 0;
}

static void name_channels(struct subscriber *subscriber)
{
	struct transport *transport = subscriber->transport;

	LOCK(transport);
	subscriber->count = goes_on(subscriber) ? transport->topic_count : 0;
	subscriber->channels = must_calloc(subscriber->count, sizeof(*subscriber->channels));
	for (size_t i = 0; i < subscriber->count; i++) {
		struct channel *channel = &subscriber->channels[i];

		memcpy(channel->resource, transport->topics[i]->name, sizeof(channel->resource));
		channel->reports = subject_of(channel->resource, "report");
		channel->digests = subject_of(channel->resource, "digest");
		channel->leases = subject_of(channel->resource, "lease");
		channel->lease.is_mine = transport->topics[i]->holds_lease;
	}
}

static void end(struct subscriber *subscriber, struct worker *pumper)
{
	{
		LOCK(subscriber->transport);
		subscriber->is_over = true;
		pthread_cond_signal(&subscriber->transport->posted);
	}
	worker_wait(pumper);
	for (size_t i = 0; i < subscriber->count; i++) {
		struct channel *channel = &subscriber->channels[i];

		nats.natsSubscription_Destroy(channel->on_reports);
		nats.natsSubscription_Destroy(channel->on_digests);
		free(channel->reports);
		free(channel->digests);
		free(channel->leases);
	}
	free(subscriber->channels);
	nats.jsCtx_Destroy(subscriber->jetstream);
}

int subscriber_run(struct transport *transport, uint64_t generation, natsConnection *connection)
{
	struct subscriber subscriber = { transport, generation, .connection = connection };
	int err = lease_context(connection, &subscriber.jetstream);
	struct worker pumper = {};

	name_channels(&subscriber);
	for (size_t i = 0; !err && i < subscriber.count; i++) {
		struct channel *channel = &subscriber.channels[i];

		err = subscribe(&subscriber, channel, channel->digests, on_digest,
				&channel->on_digests)
			      ?: follow_lease(&subscriber, i);
	}
	err = err ?: worker_start(&pumper, pump, &subscriber) ?: keep(&subscriber);
	end(&subscriber, &pumper);
	return err;
}
