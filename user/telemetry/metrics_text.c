#include "telemetry/metrics_text.h"

#include <math.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"
#include "cluster/transport.h"
#include "resource/neighbours.h"
#include "telemetry/traffic.h"

/* A neighbour gets a series with this much load, and this part of the heaviest one's. */
#define LEAST_SERIES_IOPS 5
#define LEAST_SERIES_PART 0.02

/* The samples of one metric, which have to stand together. */
struct family {
	FILE *out;
	const char *name;
	const struct snapshot *resource; /* NULL for the daemon's own */
	const struct class_config *class;
	const struct neighbour *neighbour;
	const struct class_counters *totals;
	const struct limits_value *limits;
};

static void put_label(FILE *out, char *separator, const char *name, const char *value)
{
	fprintf(out, "%c%s=\"", *separator, name);
	for (; *value; value++) {
		if (*value == '"' || *value == '\\')
			fputc('\\', out);
		fputc(*value, out);
	}
	fputc('"', out);
	*separator = ',';
}

/* No process is named: anyone who reaches the port can read the page. */
static void put_neighbour_labels(FILE *out, char *separator, const struct neighbour *neighbour)
{
	AUTO_FREE char *name = text_printable(neighbour->name);
	AUTO_FREE char *cgroup = text_printable(neighbour->cgroup);

	put_label(out, separator, "name", name);
	put_label(out, separator, *cgroup ? "cgroup" : "address",
		  *cgroup ? cgroup : neighbour->address);
}

/* label may be NULL. */
static void put_labelled(const struct family *at, const char *suffix, const char *label,
			 const char *text, double value)
{
	char separator = '{';

	fprintf(at->out, "iopace_%s%s", at->name, suffix);
	if (at->resource)
		put_label(at->out, &separator, "resource", at->resource->settings->name);
	if (at->class)
		put_label(at->out, &separator, "class", at->class->name);
	if (at->neighbour)
		put_neighbour_labels(at->out, &separator, at->neighbour);
	if (label)
		put_label(at->out, &separator, label, text);
	fprintf(at->out, "%s %.15g\n", separator == ',' ? "}" : "", value);
}

static void put(const struct family *at, double value)
{
	put_labelled(at, "", NULL, NULL, value);
}

/* A limit of 0 is none, and would read as the tightest. */
static void put_limit(const struct family *at, double value)
{
	if (value > 0)
		put(at, value);
}

static struct family begin(FILE *out, const char *name, const char *help)
{
	const char *type = text_ends_with(name, "_total") ? "counter" : "gauge";

	fprintf(out, "# HELP iopace_%s %s\n# TYPE iopace_%s %s\n", name, help, name,
		text_ends_with(name, "latency_seconds") ? "histogram" : type);
	return (struct family){ .out = out, .name = name };
}

static void put_ios(const struct family *at)
{
	put(at, at->totals->ios);
}

static void put_bytes(const struct family *at)
{
	put(at, at->totals->bytes);
}

static void put_untimed(const struct family *at)
{
	put(at, at->totals->untimed_ios);
}

static void put_histogram(const struct family *at, const struct latencies *latencies)
{
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		put_labelled(at, "_bucket", "le", spell_number(latency_bounds_s[i]).text,
			     round(latencies->within[i]));
	put_labelled(at, "_bucket", "le", "+Inf", latencies->count);
	put_labelled(at, "_sum", NULL, NULL, latencies->sum_s);
	put_labelled(at, "_count", NULL, NULL, latencies->count);
}

static void put_latency(const struct family *at)
{
	put_histogram(at, &at->totals->timed);
}

/* Most classes never commit, and a histogram is twenty series. */
static void put_sync_latency(const struct family *at)
{
	if (at->totals->commits.count > 0 || class_sync_goal_ns(at->class))
		put_histogram(at, &at->totals->commits);
}

static void put_added_delay(const struct family *at)
{
	put(at, at->totals->added_delay_s);
}

static void put_goals_of(const struct family *at, bool is_sync)
{
	for (size_t i = 0; i < at->class->goal_count; i++) {
		const struct goal *goal = &at->class->goals[i];

		if (goal->is_sync == is_sync && goal_is_known(goal))
			put_labelled(at, "", "statistic", spell_statistic(goal).text,
				     seconds(goal->latency_ns));
	}
}

static void put_goals(const struct family *at)
{
	put_goals_of(at, false);
}

static void put_sync_goals(const struct family *at)
{
	put_goals_of(at, true);
}

static void put_over_goal(const struct family *at)
{
	if (at->class->goal_count)
		put(at, at->totals->over_goal_s);
}

static void put_max_ios(const struct family *at)
{
	put_limit(at, (double)at->limits->max_iops);
}

static void put_max_bytes(const struct family *at)
{
	put_limit(at, (double)at->limits->max_bytes_per_second);
}

static void put_delay(const struct family *at)
{
	put_limit(at, seconds(at->limits->delay_ns));
}

static void put_share(const struct family *at)
{
	put_limit(at, (double)at->limits->share_iops);
}

static void put_state(const struct family *at)
{
	for (enum state state = STATE_IDLE; state <= STATE_VIOLATED; state++)
		put_labelled(at, "", "state", state_name(state), at->resource->state == state);
}

static void put_gate(const struct family *at)
{
	put_labelled(at, "", "gate", gate_name(at->resource->gate), 1);
}

static void put_gate_failing(const struct family *at)
{
	put(at, at->resource->gate_fails);
}

static void put_present(const struct family *at)
{
	put(at, !place_is_gone(at->resource->place));
}

static void put_opening(const struct family *at)
{
	const struct decision *decision = at->resource->decision;

	if (decision->opening > 0)
		put_labelled(at, "", "unit", opening_unit_name(decision->unit), decision->opening);
}

static void put_hosts(const struct family *at)
{
	struct digest digest;

	if (at->resource->transport)
		put(at,
		    transport_hear(at->resource->transport, at->resource->settings->name, &digest)
			    ? (double)digest.hosts
			    : 0);
}

struct metric {
	const char *name;
	void (*put)(const struct family *at);
	const char *help;
};

static const struct metric of_classes[] = {
	{ "ios_total", put_ios, "I/Os completed." },
	{ "io_bytes_total", put_bytes, "Bytes read and written." },
	{ "latency_seconds", put_latency,
	  "From submission to completion; with a goal, of the I/O that it covers." },
	{ "added_delay_seconds_total", put_added_delay,
	  "The part of the summed latency spent waiting in this host under a limit." },
	{ "untimed_ios_total", put_untimed, "I/Os without a latency: too many were in flight." },
	{ "goal_seconds", put_goals, "A latency goal." },
	{ "sync_latency_seconds", put_sync_latency, "The time of commits: fsync and its like." },
	{ "sync_goal_seconds", put_sync_goals, "A goal for commits." },
	{ "over_goal_seconds_total", put_over_goal, "Time in which a goal was broken." },
	{ "limit_ios_per_second", put_max_ios, "The cap on the rate, while there is one." },
	{ "limit_bytes_per_second", put_max_bytes, "The cap on throughput, while there is one." },
	{ "limit_delay_seconds", put_delay, "The delay of each request, while there is one." },
	{ "share_ios_per_second", put_share, "The share of the gate, while that is closed." },
};

static const struct metric of_resources[] = {
	{ "state", put_state, "1 for the state that the resource is in." },
	{ "opening", put_opening, "What the gate admits, while it is closed." },
	{ "gate_info", put_gate, "The gate in use." },
	{ "gate_failing", put_gate_failing, "1 while the gate cannot be applied." },
	{ "device_present", put_present, "0 while the device is gone." },
	{ "cluster_hosts", put_hosts,
	  "The hosts that share it; 0 while there is no word of them." },
};

static void put_family(const struct counters *counters, const struct metric *metric, bool by_class,
		       FILE *out)
{
	struct family at = begin(out, metric->name, metric->help);
	struct snapshot resource;

	at.resource = &resource;
	for (size_t i = 0; i < counters->resources->count; i++) {
		resource = snapshot_of(counters->resources->items[i]);
		if (!by_class)
			metric->put(&at);
		for (size_t id = 0; by_class && id < at.resource->config->class_count; id++) {
			at.class = &at.resource->config->classes[id];
			if (!class_applies(at.class, at.resource->settings))
				continue;
			at.totals = counters_find(counters, at.resource, id);
			at.limits = &at.resource->limits[id];
			if (at.totals || at.class->goal_count || at.class->max.per_second > 0 ||
			    at.class->override_rate.per_second > 0 || at.class->override_delay_ns)
				metric->put(&at);
		}
	}
}

/* Prometheus keeps each series that it has seen, and light neighbours take turns in the list. */
static bool is_worth_series(const struct neighbours *neighbours, size_t index)
{
	const struct neighbour *neighbour = &neighbours->items[index];

	return neighbour_weight(neighbour) >= load_weight(LEAST_SERIES_IOPS, 0) &&
	       neighbour_weight(neighbour) >=
		       LEAST_SERIES_PART * neighbour_weight(neighbours->items);
}

static void put_neighbour_family(const struct resource_list *resources, struct family at,
				 enum rate_unit unit, uint64_t now_ns)
{
	struct neighbours neighbours;
	struct snapshot resource;

	at.resource = &resource;
	for (size_t i = 0; i < resources->count; i++) {
		resource = snapshot_of(resources->items[i]);
		neighbours_on(resources->items[i], now_ns, &neighbours);
		for (size_t j = 0; j < neighbours.count; j++) {
			at.neighbour = &neighbours.items[j];
			if (is_worth_series(&neighbours, j))
				put(&at, round(unit == RATE_IOPS ? at.neighbour->iops
								 : at.neighbour->bytes_per_second));
		}
	}
}

static void put_own(FILE *out, const char *name, double value, const char *help)
{
	struct family at = begin(out, name, help);

	put(&at, value);
}

static void put_transport(struct transport *transport, FILE *out)
{
	struct transport_health health = transport_health(transport);
	struct family at;

	put_own(out, "cluster_connected", health.is_connected, "1 while a NATS server answers.");
	at = begin(out, "cluster_ignored_messages_total", "Messages with a fault.");
	for (enum fault fault = FAULT_MALFORMED; fault < FAULTS; fault++)
		put_labelled(&at, "", "fault", fault_name(fault), (double)health.ignored[fault]);
}

/* statm has the size in pages, and then the resident part. */
static double resident_bytes(void)
{
	AUTO_FREE char *sizes = file_attribute("/proc/self", "statm");
	const char *resident = sizes ? strchr(sizes, ' ') : NULL;

	return resident ? strtod(resident, NULL) * getpagesize() : 0;
}

void metrics_write(const struct counters *counters, const struct health *health, FILE *out)
{
	uint64_t now_ns = clock_ns();
	struct family build;

	for (size_t i = 0; i < ARRAY_SIZE(of_classes); i++)
		put_family(counters, &of_classes[i], true, out);
	for (size_t i = 0; i < ARRAY_SIZE(of_resources); i++)
		put_family(counters, &of_resources[i], false, out);
	put_neighbour_family(
		counters->resources,
		begin(out, "neighbour_ios_per_second", "The rates of the heaviest neighbours."),
		RATE_IOPS, now_ns);
	put_neighbour_family(counters->resources,
			     begin(out, "neighbour_bytes_per_second",
				   "The throughput of the heaviest neighbours."),
			     RATE_BYTES, now_ns);

	build = begin(out, "build_info", "The version of iopace.");
	put_labelled(&build, "", "version", IOPACE_VERSION, 1);
	put_own(out, "start_time_seconds", health->started_s, "When the daemon started.");
	put_own(out, "last_reload_successful", !health->reload_failed,
		"0 if the last reload was refused.");
	put_own(out, "periods_total", (double)health->periods, "Rounds of all resources' loops.");
	put_own(out, "recursion_misses_total", (double)health->recursion_misses,
		"Events that the kernel did not show to BPF.");
	put_own(out, "cpu_seconds_total", (double)clock() / CLOCKS_PER_SEC,
		"The daemon's processor time.");
	put_own(out, "resident_memory_bytes", resident_bytes(), "The daemon's memory.");
	if (health->has_kubernetes)
		put_own(out, "kubernetes_connected", health->kubernetes_is_connected,
			"1 while the API server answers.");
	if (counters->resources->count && snapshot_of(*counters->resources->items).transport)
		put_transport(snapshot_of(*counters->resources->items).transport, out);
}
