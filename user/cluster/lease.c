#include "cluster/lease.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"

#define STREAM "iopace-leases"

/* Two renewals may fail. */
#define TERM_NS (11 * RENEWAL_NS / 4)

#define REQUEST_TIMEOUT_MS 400

/* Several servers first have to elect the stream's leader. */
#define CREATION_TIMEOUT_MS 3000

/* So that it outlives one server of three. */
#define REPLICAS 3

static jsOptions waiting(int64_t timeout_ms)
{
	jsOptions options;

	nats.jsOptions_Init(&options);
	options.Wait = timeout_ms;
	return options;
}

int lease_context(natsConnection *connection, jsCtx **context)
{
	jsOptions options = waiting(REQUEST_TIMEOUT_MS);
	natsStatus status = nats.natsConnection_JetStream(context, connection, &options);

	return status ? nats_fail(status) : 0;
}

static int jetstream_fail(natsStatus status, jsErrCode code)
{
	if (status == NATS_NO_RESPONDERS || code == JSNotEnabledErr ||
	    code == JSNotEnabledForAccountErr)
		return fail(-ECOMM, "JetStream is off; start nats-server with -js");
	if (status == NATS_TIMEOUT)
		return fail(-ETIMEDOUT, "JetStream does not answer");
	return fail_within(nats_fail(status), "JetStream");
}

static int create_stream(jsCtx *context)
{
	const char *subjects[] = { "iopace.*.lease" };
	jsOptions options = waiting(CREATION_TIMEOUT_MS);
	jsStreamConfig stream;
	jsErrCode code = 0;
	natsStatus status;

	nats.jsStreamConfig_Init(&stream);
	stream.Name = STREAM;
	stream.Subjects = subjects;
	stream.SubjectsLen = 1;
	stream.Storage = js_MemoryStorage;
	stream.MaxMsgsPerSubject = 1;
	stream.Replicas = REPLICAS;
	status = nats.js_AddStream(NULL, context, &stream, &options, &code);
	if (code == JSStreamReplicasNotSupportedErr) {
		stream.Replicas = 1;
		status = nats.js_AddStream(NULL, context, &stream, &options, &code);
	}
	return status && code != JSStreamNameExistErr ? jetstream_fail(status, code) : 0;
}

/* Returns -EEXIST if another host was first. */
static int write_lease(struct lease *lease, jsCtx *context, const char *subject, const char *id)
{
	jsPubOptions options = { .ExpectLastSubjectSeq = lease->sequence,
				 .ExpectNoMessage = !lease->sequence };
	jsPubAck *answer = NULL;
	jsErrCode code = 0;
	natsStatus status =
		nats.js_Publish(&answer, context, subject, id, (int)strlen(id), &options, &code);

	if (code == JSStreamWrongLastSequenceErr)
		return -EEXIST;
	if (status)
		return fail_within(nats_fail(status), "cannot write the lease");
	*lease = (struct lease){ true, answer->Sequence, .seen_ns = clock_ns() };
	nats.jsPubAck_Destroy(answer);
	return 0;
}

/* A renewal whose answer was lost may have been stored all the same. */
static int read_lease(struct lease *lease, jsCtx *context, const char *subject, const char *id)
{
	natsMsg *message = NULL;
	jsErrCode code = 0;
	natsStatus status = nats.js_GetLastMsg(&message, context, STREAM, subject, NULL, &code);

	if (code == JSStreamNotFoundErr || code == JSNoMessageFoundErr) {
		lease->sequence = 0;
		return code == JSStreamNotFoundErr ? create_stream(context) : 0;
	}
	if (status)
		return jetstream_fail(status, code);
	if (lease->sequence != nats.natsMsg_GetSequence(message))
		lease->seen_ns = clock_ns();
	lease->sequence = nats.natsMsg_GetSequence(message);
	lease->is_mine = strcmp(nats.natsMsg_GetData(message) ?: "", id) == 0;
	nats.natsMsg_Destroy(message);
	return 0;
}

bool lease_is_due(const struct lease *lease)
{
	return lease->is_mine || clock_ns() >= lease->rest_until_ns;
}

int lease_tend(struct lease *lease, jsCtx *context, const char *subject, uint64_t own_id)
{
	AUTO_FREE char *id = must_format("%" PRIu64, own_id);
	int err;

	if (lease->is_mine && !write_lease(lease, context, subject, id))
		return 0;
	err = read_lease(lease, context, subject, id);
	if (!err && (!lease->sequence || clock_ns() - lease->seen_ns >= TERM_NS))
		err = write_lease(lease, context, subject, id);
	lease->rest_until_ns = clock_ns() + TERM_NS;
	return err == -EEXIST ? 0 : err;
}
