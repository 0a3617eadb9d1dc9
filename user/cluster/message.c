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
struct walk {
	json_object *object;
	enum fault *fault; /* NULL while writing */
};

const char *fault_name(enum fault fault)
{
	static const char *const names[FAULTS] = { "none", "malformed", "stale", "absurd" };

	return names[fault];
}

static void require(struct walk walk, bool condition, enum fault fault)
{
	if (walk.fault && !*walk.fault && !condition)
		*walk.fault = fault;
}

/* NULL for a field that is absent, which stands for 0. */
static json_object *field(struct walk walk, const char *key, json_type type)
{
	json_object *value = NULL;

	if (!json_object_object_get_ex(walk.object, key, &value))
		return NULL;
	if (json_object_is_type(value, type) ||
	    (type == json_type_double && json_object_is_type(value, json_type_int)))
		return value;
	require(walk, false, FAULT_MALFORMED);
	return NULL;
}

static void number(struct walk walk, const char *key, double *value, double highest)
{
	if (walk.fault) {
		*value = json_object_get_double(field(walk, key, json_type_double));
		require(walk, *value >= 0 && *value <= highest, FAULT_ABSURD);
	} else if (*value > 0) {
		double sent = fmin(*value, highest);

		json_object_object_add(walk.object, key,
				       sent == floor(sent) ? json_object_new_int64((int64_t)sent)
							   : json_object_new_double(sent));
	}
}

/* Whole numbers are short, and quick to write and read. */
static void measure(struct walk walk, const char *key, double *value, double highest)
{
	if (!walk.fault)
		*value = round(*value);
	number(walk, key, value, highest);
}

static void count(struct walk walk, const char *key, uint64_t *value, uint64_t highest)
{
	double wide = (double)*value;

	number(walk, key, &wide, (double)highest);
	*value = walk.fault && *walk.fault ? 0 : (uint64_t)wide;
}

static void flag(struct walk walk, const char *key, bool *value)
{
	if (walk.fault)
		*value = json_object_get_boolean(field(walk, key, json_type_boolean));
	else if (*value)
		json_put_flag(walk.object, key, true);
}

static void name(struct walk walk, const char *key, char value[static MAX_NAME_BYTES + 1])
{
	const char *text;

	if (!walk.fault) {
		json_put_text(walk.object, key, value);
		return;
	}
	text = json_object_get_string(field(walk, key, json_type_string)) ?: "";
	require(walk, *text && !config_check_name(text), FAULT_MALFORMED);
	text_set(value, MAX_NAME_BYTES + 1, "%s", text);
}

/* A later version's gate is taken for one that holds nothing. */
static void gate(struct walk walk, enum gate_kind *kind)
{
	char text[MAX_NAME_BYTES + 1];

	text_set(text, sizeof(text), "%s", gate_name(*kind));
	name(walk, "gate", text);
	for (*kind = GATE_DEPTH; *kind < GATE_OBSERVE && strcmp(text, gate_name(*kind)) != 0;)
		++*kind;
}

/* Its object is NULL if it is left out. */
static struct walk child(struct walk walk, const char *key, bool is_set)
{
	if (walk.fault)
		walk.object = field(walk, key, json_type_object);
	else
		walk.object = is_set ? json_put_object(walk.object, key) : NULL;
	return walk;
}

static struct walk list(struct walk walk, const char *key, size_t *length, size_t longest)
{
	if (!walk.fault) {
		walk.object = json_put_array(walk.object, key);
		return walk;
	}
	walk.object = field(walk, key, json_type_array);
	*length = walk.object ? json_object_array_length(walk.object) : 0;
	require(walk, *length <= longest, FAULT_ABSURD);
	*length = *length <= longest ? *length : 0;
	return walk;
}

static struct walk element(struct walk walk, size_t index)
{
	walk.object = walk.fault ? json_object_array_get_idx(walk.object, index)
				 : json_push_object(walk.object);
	return walk;
}

static void walk_author(struct walk walk, struct author *author)
{
	count(walk, "id", &author->id, LAST_ID);
	name(walk, "host", author->host);
	count(walk, "sent_ms", &author->sent_ms, LAST_ID);
	require(walk, author->id, FAULT_MALFORMED);
}

static void walk_opening(struct walk parent, struct common_opening *opening)
{
	struct walk walk = child(parent, "opening", opening->iops > 0);

	if (!walk.object) {
		*opening = (struct common_opening){};
		return;
	}
	measure(walk, "iops", &opening->iops, MAX_IOPS);
	measure(walk, "latency_ns", &opening->latency_ns, MAX_LATENCY_NS);
	measure(walk, "leader_iops", &opening->leader_iops, MAX_IOPS);
	measure(walk, "request_bytes", &opening->request_bytes, UINT32_MAX);
	count(walk, "id", &opening->id, LAST_ID);
	name(walk, "host", opening->host);
	name(walk, "class", opening->class);
	require(walk, opening->iops >= 1 && opening->latency_ns >= 1, FAULT_ABSURD);
	require(walk, opening->request_bytes == 0 || opening->request_bytes >= MIN_CAP_BYTES,
		FAULT_ABSURD);
}

static void walk_rate(struct walk walk, const char *iops_key, const char *bytes_key,
		      struct rate *rate)
{
	double by_unit[RATE_UNITS] = {};

	by_unit[rate->unit] = rate->per_second;
	number(walk, iops_key, &by_unit[RATE_IOPS], MAX_BYTES_PER_SECOND);
	number(walk, bytes_key, &by_unit[RATE_BYTES], MAX_BYTES_PER_SECOND);
	rate->unit = by_unit[RATE_BYTES] > 0 ? RATE_BYTES : RATE_IOPS;
	rate->per_second = by_unit[rate->unit];
}

static void walk_demand(struct walk walk, struct demand *demand)
{
	const double most_ns = MAX_IOS_UNDER_WAY * NSEC_PER_SEC;
	struct usage *usage = &demand->per_second;

	name(walk, "name", demand->class);
	number(walk, "weight", &demand->terms.weight, MAX_WEIGHT);
	walk_rate(walk, "min_iops", "min_bytes", &demand->terms.min);
	walk_rate(walk, "max_iops", "max_bytes", &demand->terms.max);
	flag(walk, "goal", &demand->terms.has_goal);
	measure(walk, "ios", &usage->metered_ios, MAX_IOPS);
	measure(walk, "requests", &usage->requests, MAX_IOPS);
	measure(walk, "bytes", &usage->bytes, MAX_BYTES_PER_SECOND);
	measure(walk, "device_ns", &usage->device_ns, most_ns);
	measure(walk, "wait_ns", &usage->wait_ns, most_ns);
	measure(walk, "latency_ns", &usage->latency_ns, most_ns);
	measure(walk, "busy_hosts", &demand->busy_hosts, (double)MAX_HOSTS * MAX_CLASSES);
	measure(walk, "hungry_hosts", &demand->hungry_hosts, (double)MAX_HOSTS * MAX_CLASSES);
	measure(walk, "modest_ios", &demand->modest_use[RATE_IOPS], MAX_IOPS);
	measure(walk, "modest_bytes", &demand->modest_use[RATE_BYTES], MAX_BYTES_PER_SECOND);
	flag(walk, "disputed", &demand->is_disputed);
	require(walk, demand->terms.weight == 0 || demand->terms.weight >= MIN_WEIGHT,
		FAULT_ABSURD);
}

static void walk_demands(struct walk walk, struct demands *demands)
{
	struct walk classes = list(walk, "classes", &demands->count, MAX_SHARED_CLASSES);

	for (size_t i = 0; i < demands->count; i++) {
		walk_demand(element(classes, i), &demands->items[i]);
		require(walk, demands_find(demands, demands->items[i].class) == &demands->items[i],
			FAULT_MALFORMED);
	}
	flag(walk, "folded", &demands->is_folded);
}

/* Fields that this version does not know are passed over, so a later one may add some. */
static void walk_version(struct walk walk)
{
	uint64_t version = MESSAGE_VERSION;

	count(walk, "version", &version, LAST_ID);
	require(walk, version == MESSAGE_VERSION, FAULT_MALFORMED);
}

static void walk_report(struct walk walk, struct host_report *report)
{
	walk_version(walk);
	walk_author(walk, &report->author);
	count(walk, "heard_id", &report->heard.id, LAST_ID);
	count(walk, "heard_ms", &report->heard.sent_ms, LAST_ID);
	count(walk, "bands", &report->bands, LAST_ID);
	gate(walk, &report->gate);
	flag(walk, "cuts", &report->cuts_requests);
	walk_opening(walk, &report->opening);
	walk_demands(walk, &report->demands);
}

static void walk_peer(struct walk walk, struct peer *peer)
{
	count(walk, "id", &peer->id, LAST_ID);
	name(walk, "host", peer->host);
	count(walk, "age_ms", &peer->age_ms, UINT32_MAX);
	count(walk, "bands", &peer->bands, LAST_ID);
	gate(walk, &peer->gate);
	measure(walk, "ios", &peer->iops, MAX_IOPS);
}

static void walk_digest(struct walk walk, struct digest *digest)
{
	struct walk peers;

	walk_version(walk);
	walk_author(walk, &digest->author);
	count(walk, "hosts", &digest->hosts, MAX_HOSTS);
	count(walk, "busy_hosts", &digest->busy_hosts, MAX_HOSTS);
	count(walk, "busiest_id", &digest->busiest_id, LAST_ID);
	gate(walk, &digest->gate);
	flag(walk, "cuts", &digest->cuts_requests);
	flag(walk, "bands_differ", &digest->bands_differ);
	walk_opening(walk, &digest->opening);
	walk_demands(walk, &digest->demands);
	count(walk, "after_id", &digest->after_id, LAST_ID);
	count(walk, "through_id", &digest->through_id, LAST_ID);
	require(walk, digest->after_id < digest->through_id, FAULT_ABSURD);
	peers = list(walk, "peers", &digest->peer_count, PEERS_PER_DIGEST);
	for (size_t i = 0; i < digest->peer_count; i++) {
		struct peer *peer = &digest->peers[i];

		walk_peer(element(peers, i), peer);
		require(walk,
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

	walk_report((struct walk){ object, NULL }, &rounded);
	return must_strdup(json_line(object));
}

char *digest_encode(const struct digest *digest)
{
	AUTO_JSON json_object *object = json_object_new_object();
	struct digest rounded = *digest;

	walk_digest((struct walk){ object, NULL }, &rounded);
	return must_strdup(json_line(object));
}

enum fault report_decode(const char *text, size_t length, struct host_report *report)
{
	AUTO_JSON json_object *object = parse(text, length);
	enum fault fault = FAULT_NONE;

	*report = (struct host_report){};
	if (!object)
		return FAULT_MALFORMED;
	walk_report((struct walk){ object, &fault }, report);
	return fault;
}

enum fault digest_decode(const char *text, size_t length, struct digest *digest)
{
	AUTO_JSON json_object *object = parse(text, length);
	enum fault fault = FAULT_NONE;

	*digest = (struct digest){};
	if (!object)
		return FAULT_MALFORMED;
	walk_digest((struct walk){ object, &fault }, digest);
	return fault;
}
