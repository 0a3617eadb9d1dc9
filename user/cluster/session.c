/*
 * Three threads meet here. The keeper tends the leases, which may take JetStream long. The pump
 * publishes, on time whatever JetStream does. libnats' own thread delivers what arrives.
 */
#include "cluster/session.h"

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

struct session {
	struct link *link;
	uint64_t generation;
	natsConnection *connection;
	jsCtx *jetstream;
	struct channel *channels; /* as the link's topics, while its generation is this one */
	size_t count;
	uint64_t failing_since_ns; /* 0 while the leases work */
	bool is_over;		   /* under the link's lock */
};

/* A subscription's own copy, since it may outlive the session. */
struct listener {
	struct link *link;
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

static void count_arrival(struct link *link, enum fault fault, natsMsg *message)
{
	link->health.received++;
	link->health.received_bytes += (uint64_t)nats.natsMsg_GetDataLength(message);
	link->health.ignored[fault] += fault != FAULT_NONE;
}

static void on_report(natsConnection *connection, natsSubscription *subscription, natsMsg *message,
		      void *context)
{
	const struct listener *listener = context;
	struct link *link = listener->link;
	struct host_report report;
	enum fault fault = report_decode(nats.natsMsg_GetData(message),
					 (size_t)nats.natsMsg_GetDataLength(message), &report);

	(void)connection, (void)subscription;
	LOCK(link);
	struct topic *topic = link_topic(link, listener->resource);

	if (!fault && topic && topic->holds_lease)
		fault = roll_take(&topic->roll, &report, link->self.id, clock_ns());
	count_arrival(link, fault, message);
	nats.natsMsg_Destroy(message);
}

static void on_digest(natsConnection *connection, natsSubscription *subscription, natsMsg *message,
		      void *context)
{
	const struct listener *listener = context;
	struct link *link = listener->link;
	struct digest digest;
	enum fault fault = digest_decode(nats.natsMsg_GetData(message),
					 (size_t)nats.natsMsg_GetDataLength(message), &digest);

	(void)connection, (void)subscription;
	LOCK(link);
	struct topic *topic = link_topic(link, listener->resource);

	if (!fault && topic)
		fault = topic_take_digest(topic, &digest, clock_ns());
	count_arrival(link, fault, message);
	nats.natsMsg_Destroy(message);
}

static void on_last_delivery(void *context)
{
	struct listener *listener = context;

	link_release(listener->link);
	free(listener);
}

static int subscribe(const struct session *session, const struct channel *channel,
		     const char *subject, natsMsgHandler handler, natsSubscription **subscription)
{
	struct listener *listener = must_calloc(1, sizeof(*listener));
	natsStatus status;

	listener->link = session->link;
	memcpy(listener->resource, channel->resource, sizeof(listener->resource));
	session->link->references++;
	status = nats.natsConnection_Subscribe(subscription, session->connection, subject, handler,
					       listener);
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

static bool goes_on(const struct session *session)
{
	return !session->is_over && session->link->generation == session->generation;
}

/* Gives up the lock meanwhile. A failure shows as a closed connection. */
static void publish(const struct session *session, const char *subject, char *message)
{
	struct link *link = session->link;

	if (!message)
		return;
	link->health.sent++;
	link->health.sent_bytes += strlen(message);
	link_unlock(&link);
	nats.natsConnection_PublishString(session->connection, subject, message);
	free(message);
	link_lock(link);
}

static void say_farewell(const struct session *session)
{
	struct link *link = session->link;

	for (size_t i = 0; i < session->count; i++) {
		struct topic *topic = link_topic(link, session->channels[i].resource);

		if (!topic)
			continue;
		topic->valid_until_ns = topic->reported_ns = 0;
		publish(session, session->channels[i].reports,
			topic_next_report(topic, &link->self, clock_ns() + NSEC_PER_MSEC));
	}
}

static void *pump(void *context)
{
	const struct session *session = context;
	struct link *link = session->link;

	LOCK(link);
	while (goes_on(session)) {
		uint64_t due_ns = clock_ns() + HEARTBEAT_NS;

		for (size_t i = 0; i < session->count; i++) {
			if (topic_due_ns(link->topics[i]) < due_ns)
				due_ns = topic_due_ns(link->topics[i]);
		}
		if (due_ns > clock_ns())
			link_wait(link, &link->posted, due_ns);
		for (size_t i = 0; i < session->count && goes_on(session); i++)
			publish(session, session->channels[i].reports,
				topic_next_report(link->topics[i], &link->self, clock_ns()));
		for (size_t i = 0; i < session->count && goes_on(session); i++)
			publish(session, session->channels[i].digests,
				topic_next_digest(link->topics[i], &link->self, clock_ns()));
	}
	if (link->is_closing)
		say_farewell(session);
	return NULL;
}

/* Only the lease's holder hears the reports, so no host's traffic grows with the others' number. */
static int follow_lease(struct session *session, size_t index)
{
	struct channel *channel = &session->channels[index];
	int err = 0;

	if (channel->lease.is_mine == (channel->on_reports != NULL))
		return 0;
	if (channel->lease.is_mine) {
		err = subscribe(session, channel, channel->reports, on_report,
				&channel->on_reports);
	} else {
		nats.natsSubscription_Destroy(channel->on_reports);
		channel->on_reports = NULL;
	}

	LOCK(session->link);
	if (goes_on(session) && channel->on_reports)
		topic_start_summing(session->link->topics[index], clock_ns());
	else if (goes_on(session))
		topic_stop_summing(session->link->topics[index]);
	pthread_cond_signal(&session->link->posted);
	return err;
}

static bool needs_tending(const struct session *session, size_t index)
{
	LOCK(session->link);
	return goes_on(session) && (session->channels[index].lease.is_mine ||
				    topic_needs_candidate(session->link->topics[index],
							  session->link->self.id, clock_ns()));
}

static void tend_leases(struct session *session, uint64_t own_id)
{
	bool is_sure = true;
	int err = 0;

	for (size_t i = 0; !err && i < session->count; i++) {
		struct channel *channel = &session->channels[i];

		if (!needs_tending(session, i))
			continue;
		if (!lease_is_due(&channel->lease)) {
			is_sure = false;
			continue;
		}
		err = lease_tend(&channel->lease, session->jetstream, channel->leases, own_id)
			      ?: follow_lease(session, i);
	}
	if (err && !session->failing_since_ns)
		session->failing_since_ns = clock_ns();
	else if (!err && is_sure)
		session->failing_since_ns = 0;
	if ((err || is_sure) && !nats.natsConnection_IsClosed(session->connection))
		link_complain(session->link, err ? failure() : "");
}

static bool rest(const struct session *session)
{
	LOCK(session->link);
	if (goes_on(session))
		link_wait(session->link, &session->link->changed, clock_ns() + RENEWAL_NS);
	return goes_on(session);
}

static bool should_move(const struct session *session)
{
	LOCK(session->link);
	return session->link->cluster.servers.count > 1 && session->failing_since_ns &&
	       clock_ns() - session->failing_since_ns > PATIENCE_NS;
}

static int keep(struct session *session)
{
	uint64_t own_id = link_self(session->link).id;

	while (rest(session)) {
		if (nats.natsConnection_IsClosed(session->connection))
			return fail(-ECONNRESET, "the connection is lost");
		tend_leases(session, own_id);
		if (should_move(session))
			return fail(-ETIMEDOUT, "it keeps no lease; trying the next server");
	}
	return 0;
}

static void name_channels(struct session *session)
{
	struct link *link = session->link;

	LOCK(link);
	session->count = goes_on(session) ? link->topic_count : 0;
	session->channels = must_calloc(session->count, sizeof(*session->channels));
	for (size_t i = 0; i < session->count; i++) {
		struct channel *channel = &session->channels[i];

		memcpy(channel->resource, link->topics[i]->name, sizeof(channel->resource));
		channel->reports = subject_of(channel->resource, "report");
		channel->digests = subject_of(channel->resource, "digest");
		channel->leases = subject_of(channel->resource, "lease");
		channel->lease.is_mine = link->topics[i]->holds_lease;
	}
}

static void end(struct session *session, struct worker *pumper)
{
	{
		LOCK(session->link);
		session->is_over = true;
		pthread_cond_signal(&session->link->posted);
	}
	worker_wait(pumper);
	for (size_t i = 0; i < session->count; i++) {
		struct channel *channel = &session->channels[i];

		nats.natsSubscription_Destroy(channel->on_reports);
		nats.natsSubscription_Destroy(channel->on_digests);
		free(channel->reports);
		free(channel->digests);
		free(channel->leases);
	}
	free(session->channels);
	nats.jsCtx_Destroy(session->jetstream);
}

int session_run(struct link *link, uint64_t generation, natsConnection *connection)
{
	struct session session = { link, generation, .connection = connection };
	int err = lease_context(connection, &session.jetstream);
	struct worker pumper = {};

	name_channels(&session);
	for (size_t i = 0; !err && i < session.count; i++) {
		struct channel *channel = &session.channels[i];

		err = subscribe(&session, channel, channel->digests, on_digest,
				&channel->on_digests)
			      ?: follow_lease(&session, i);
	}
	err = err ?: worker_start(&pumper, pump, &session) ?: keep(&session);
	end(&session, &pumper);
	return err;
}
