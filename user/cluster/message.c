/* Messages are JSON. One walk over a message's fields both writes and reads it. */
#include "cluster/message.h"

#include <math.h>
#include <string.h>

#include "base/json.h"
#include "base/memory.h"
#include "base/text.h"
#include "control/lever.h"

/* Far above any array, and far below where sums lose their meaning. */
#define MAX_IOPS 1e10
#define MAX_BYTES_PER_SECOND 1e15
#define MAX_IOS_UNDER_WAY 1e9
#define MAX_LATENCY_NS 1e16

#define MAX_NESTING 5

/* An object that is being written, or read. */
struct codec {
	json_object *object;
	enum fault *fault; /* NULL while writing */
};

const char *fault_name(enum fault fault)
{
	static const char *const names[FAULTS] = { "none", "malformed", "stale", "absurd" };

	return names[fault];
}

static void require(struct codec codec, bool condition, enum fault fault)
{
	if (codec.fault && !*codec.fault && !condition)
		*codec.fault = fault;
}

/* NULL for a field that is absent, which stands for 0. */
static json_object *field(struct codec codec, const char *key, json_type type)
{
	json_object *value = NULL;

	if (!json_object_object_get_ex(codec.object, key, &value))
		return NULL;
	if (json_object_is_type(value, type) ||
	    (type == json_type_double && json_object_is_type(value, json_type_int)))
		return value;
	require(codec, false, FAULT_MALFORMED);
	return NULL;
}

static void number(struct codec codec, const char *key, double *value, double highest)
{
	if (codec.fault) {
		*value = json_object_get_double(field(codec, key, json_type_double));
		require(codec, *value >= 0 && *value <= highest, FAULT_ABSURD);
	} else if (*value > 0) {
		double sent = fmin(*value, highest);

		json_object_object_add(codec.object, key,
				       sent == floor(sent) ? json_object_new_int64((int64_t)sent)
							   : json_object_new_double(sent));
	}
}

/* Whole numbers are short, and quick to write and read. */
static void measure(struct codec codec, const char *key, double *value, double highest)
{
	if (!codec.fault)
		*value = round(*value);
	number(codec, key, value, highest);
}

static void count(struct codec codec, const char *key, uint64_t *value, uint64_t highest)
{
	double wide = (double)*value;

	number(codec, key, &wide, (double)highest);
	*value = codec.fault && *codec.fault ? 0 : (uint64_t)wide;
}

static void flag(struct codec codec, const char *key, bool *value)
{
	if (codec.fault)
		*value = json_object_get_boolean(field(codec, key, json_type_boolean));
	else if (*value)
		json_put_flag(codec.object, key, true);
}

static void name(struct codec codec, const char *key, char value[static MAX_NAME_BYTES + 1])
{
	const char *text;

	if (!codec.fault) {
		json_put_text(codec.object, key, value);
		return;
	}
	text = json_object_get_string(field(codec, key, json_type_string)) ?: "";
	require(codec, *text && !config_check_name(text), FAULT_MALFORMED);
	text_set(value, MAX_NAME_BYTES + 1, "%s", text);
}

/* A later version's gate is taken for one that holds nothing. */
static void gate(struct codec codec, enum gate_kind *kind)
{
	char text[MAX_NAME_BYTES + 1];

	text_set(text, sizeof(text), "%s", gate_name(*kind));
	name(codec, "gate", text);
	for (*kind = GATE_AUTO + 1; *kind < GATE_OBSERVE && strcmp(text, gate_name(*kind)) != 0;)
		++*kind;
}

/* Its object is NULL if it is left out. */
static struct codec child(struct codec codec, const char *key, bool is_set)
{
	if (codec.fault)
		codec.object = field(codec, key, json_type_object);
	else
		codec.object = is_set ? json_put_object(codec.object, key) : NULL;
	return codec;
}

static struct codec list(struct codec codec, const char *key, size_t *length, size_t longest)
{
	if (!codec.fault) {
		codec.object = json_put_array(codec.object, key);
		return codec;
	}
	codec.object = field(codec, key, json_type_array);
	*length = codec.object ? json_object_array_length(codec.object) : 0;
	require(codec, *length <= longest, FAULT_ABSURD);
	*length = *length <= longest ? *length : 0;
	return codec;
}

static struct codec element(struct codec codec, size_t index)
{
	codec.object = codec.fault ? json_object_array_get_idx(codec.object, index)
				   : json_push_object(codec.object);
	return codec;
}

static void codec_author(struct codec codec, struct author *author)
{
	count(codec, "id", &author->id, LAST_ID);
	name(codec, "host", author->host);
	count(codec, "sent_ms", &author->sent_ms, LAST_ID);
	require(codec, author->id, FAULT_MALFORMED);
}

static void codec_opening(struct codec parent, struct common_opening *opening)
{
	struct codec codec = child(parent, "opening", opening->iops > 0);

	if (!codec.object) {
		*opening = (struct common_opening){};
		return;
	}
	measure(codec, "iops", &opening->iops, MAX_IOPS);
	measure(codec, "latency_ns", &opening->latency_ns, MAX_LATENCY_NS);
	measure(codec, "leader_iops", &opening->leader_iops, MAX_IOPS);
	measure(codec, "request_bytes", &opening->request_bytes, UINT32_MAX);
	count(codec, "id", &opening->id, LAST_ID);
	name(codec, "host", opening->host);
	name(codec, "class", opening->class);
	require(codec, opening->iops >= 1 && opening->latency_ns >= 1, FAULT_ABSURD);
	require(codec, opening->request_bytes == 0 || opening->request_bytes >= MIN_CAP_BYTES,
		FAULT_ABSURD);
}

static void codec_rate(struct codec codec, const char *iops_key, const char *bytes_key,
		       struct rate *rate)
{
	double by_unit[RATE_UNITS] = {};

	by_unit[rate->unit] = rate->per_second;
	number(codec, iops_key, &by_unit[RATE_IOPS], MAX_BYTES_PER_SECOND);
	number(codec, bytes_key, &by_unit[RATE_BYTES], MAX_BYTES_PER_SECOND);
	rate->unit = by_unit[RATE_BYTES] > 0 ? RATE_BYTES : RATE_IOPS;
	rate->per_second = by_unit[rate->unit];
}

static void codec_class_load(struct codec codec, struct class_load *class_load)
{
	const double most_ns = MAX_IOS_UNDER_WAY * NSEC_PER_SEC;
	struct usage *usage = &class_load->per_second;

	name(codec, "name", class_load->class);
	number(codec, "weight", &class_load->terms.weight, MAX_WEIGHT);
	codec_rate(codec, "min_iops", "min_bytes", &class_load->terms.min);
	codec_rate(codec, "max_iops", "max_bytes", &class_load->terms.max);
	flag(codec, "goal", &class_load->terms.has_goal);
	measure(codec, "ios", &usage->metered_ios, MAX_IOPS);
	measure(codec, "requests", &usage->requests, MAX_IOPS);
	measure(codec, "bytes", &usage->bytes, MAX_BYTES_PER_SECOND);
	measure(codec, "device_ns", &usage->device_ns, most_ns);
	measure(codec, "wait_ns", &usage->wait_ns, most_ns);
	measure(codec, "latency_ns", &usage->latency_ns, most_ns);
	measure(codec, "busy_hosts", &class_load->busy_hosts, (double)MAX_HOSTS * MAX_CLASSES);
	measure(codec, "hungry_hosts", &class_load->hungry_hosts, (double)MAX_HOSTS * MAX_CLASSES);
	measure(codec, "modest_ios", &class_load->modest_use[RATE_IOPS], MAX_IOPS);
	measure(codec, "modest_bytes", &class_load->modest_use[RATE_BYTES], MAX_BYTES_PER_SECOND);
	flag(codec, "disputed", &class_load->is_disputed);
	require(codec, class_load->terms.weight == 0 || class_load->terms.weight >= MIN_WEIGHT,
		FAULT_ABSURD);
}

static void codec_class_loads(struct codec codec, struct class_loads *class_loads)
{
	struct codec classes = list(codec, "classes", &class_loads->count, MAX_SHARED_CLASSES);

	for (size_t i = 0; i < class_loads->count; i++) {
		codec_class_load(element(classes, i), &class_loads->items[i]);
		require(codec,
			class_loads_find(class_loads, class_loads->items[i].class) ==
				&class_loads->items[i],
			FAULT_MALFORMED);
	}
	flag(codec, "folded", &class_loads->is_folded);
}

/* Fields that this version does not know are passed over, so a later one may add some. */
static void codec_version(struct codec codec)
{
	uint64_t version = MESSAGE_VERSION;

	count(codec, "version", &version, LAST_ID);
	require(codec, version == MESSAGE_VERSION, FAULT_MALFORMED);
}

static void codec_report(struct codec codec, struct host_report *report)
{
	codec_version(codec);
	codec_author(codec, &report->author);
	count(codec, "heard_id", &report->heard.id, LAST_ID);
	count(codec, "heard_ms", &report->heard.sent_ms, LAST_ID);
	count(codec, "bands", &report->bands, LAST_ID);
	gate(codec, &report->gate);
	flag(codec, "cuts", &report->cuts_requests);
	codec_opening(codec, &report->opening);
	codec_class_loads(codec, &report->class_loads);
}

static void codec_peer(struct codec codec, struct peer *peer)
{
	count(codec, "id", &peer->id, LAST_ID);
	name(codec, "host", peer->host);
	count(codec, "age_ms", &peer->age_ms, UINT32_MAX);
	count(codec, "bands", &peer->bands, LAST_ID);
	gate(codec, &peer->gate);
	measure(codec, "ios", &peer->iops, MAX_IOPS);
}

static void codec_digest(struct codec codec, struct digest *digest)
{
	struct codec peers;

	codec_version(codec);
	codec_author(codec, &digest->author);
	count(codec, "hosts", &digest->hosts, MAX_HOSTS);
	count(codec, "busy_hosts", &digest->busy_hosts, MAX_HOSTS);
	count(codec, "busiest_id", &digest->busiest_id, LAST_ID);
	gate(codec, &digest->gate);
	flag(codec, "cuts", &digest->cuts_requests);
	flag(codec, "bands_differ", &digest->bands_differ);
	codec_opening(codec, &digest->opening);
	codec_class_loads(codec, &digest->class_loads);
	count(codec, "after_id", &digest->after_id, LAST_ID);
	count(codec, "through_id", &digest->through_id, LAST_ID);
	require(codec, digest->after_id < digest->through_id, FAULT_ABSURD);
	peers = list(codec, "peers", &digest->peer_count, PEERS_PER_DIGEST);
	for (size_t i = 0; i < digest->peer_count; i++) {
		struct peer *peer = &digest->peers[i];

		codec_peer(element(peers, i), peer);
		require(codec,
			peer->id > (i ? peer[-1].id : digest->after_id) &&
				peer->id <= digest->through_id,
			FAULT_ABSURD);
	}
}

/* NULL unless the whole text is one object. */
static json_object *parse(const char *text, size_t length)
{
	struct json_tokener *tokener = json_tokener_new_ex(MAX_NESTING);
	json_object *object = NULL;

	if (!tokener)
		return NULL;
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
	if (length && length <= MAX_MESSAGE_BYTES)
		object = json_tokener_parse_ex(tokener, text, (int)length);
	json_tokener_free(tokener);
	if (json_object_is_type(object, json_type_object))
		return object;
	json_object_put(object);
	return NULL;
}

char *report_encode(const struct host_report *report)
{
	AUTO_JSON json_object *object = json_object_new_object();
	struct host_report rounded = *report;

	codec_report((struct codec){ object, NULL }, &rounded);
	return must_strdup(json_line(object));
}

char *digest_encode(const struct digest *digest)
{
	AUTO_JSON json_object *object = json_object_new_object();
	struct digest rounded = *digest;

	codec_digest((struct codec){ object, NULL }, &rounded);
	return must_strdup(json_line(object));
}

enum fault report_decode(const char *text, size_t length, struct host_report *report)
{
	AUTO_JSON json_object *object = parse(text, length);
	enum fault fault = FAULT_NONE;

	*report = (struct host_report){};
	if (!object)
		return FAULT_MALFORMED;
	codec_report((struct codec){ object, &fault }, report);
	return fault;
}

enum fault digest_decode(const char *text, size_t length, struct digest *digest)
{
	AUTO_JSON json_object *object = parse(text, length);
	enum fault fault = FAULT_NONE;

	*digest = (struct digest){};
	if (!object)
		return FAULT_MALFORMED;
	codec_digest((struct codec){ object, &fault }, digest);
	return fault;
}
