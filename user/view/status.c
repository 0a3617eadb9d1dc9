#include "view/status.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "view/derived.h"
#include "view/fields.h"
#include "view/grid.h"

/* A host with hundreds of absent classes must still show its resources. */
#define MAX_WARNINGS_SHOWN 5

struct table {
	const char *key; /* of the array that has its rows */
	struct column columns[MAX_GRID_COLUMNS];
	void (*add_row)(struct grid *grid, json_object *row);
};

static void add_text(struct grid *grid, json_object *object, const char *key)
{
	grid_add(grid, TONE_PLAIN, "%s", text_or_empty(object, key));
}

static void add_traffic(struct grid *grid, json_object *object)
{
	json_object *latency = json_object_object_get(object, "latency_us");

	add_text(grid, object, "name");
	grid_add_rate(grid, json_number(object, "iops"), RATE_IOPS);
	grid_add_rate(grid, json_number(object, "bytes_per_second"), RATE_BYTES);
	grid_add_time(grid, json_number(latency, "mean"));
	grid_add_time(grid, json_number(latency, "p99"));
}

/* "p99 < 5 ms" for a goal that is met. A statistic without a column has its figure here. */
static void add_goals(struct grid *grid, json_object *class, bool is_sync)
{
	enum tone tone = TONE_PLAIN;
	char text[256] = "";

	for (size_t i = 0; i < json_length(class, "goals"); i++) {
		json_object *goal = json_element(class, "goals", i);
		const char *statistic = text_or_empty(goal, "statistic");
		bool is_missed = json_number(goal, "measured_us") > json_number(goal, "goal_us");

		if (goal_is_sync(goal) != is_sync)
			continue;
		if (json_number(goal, "goal_us") == 0) {
			text_append(text, sizeof(text), "%sauto", *text ? ", " : "");
			continue;
		}
		text_append(text, sizeof(text), "%s%s ", *text ? ", " : "", statistic);
		if (json_number(goal, "measured_us") > 0) {
			if (!text_has_word("mean p99", statistic))
				text_append(text, sizeof(text), "%s ",
					    show_microseconds(goal, "measured_us").text);
			text_append(text, sizeof(text), "%c ", is_missed ? '>' : '<');
			tone = is_missed || tone == TONE_BAD ? TONE_BAD : TONE_GOOD;
		}
		text_append(text, sizeof(text), "%s", show_microseconds(goal, "goal_us").text);
	}
	grid_add(grid, tone, "%s", text);
}

static void add_limits(struct grid *grid, json_object *class)
{
	double max_bytes = json_number(class, "max_bytes_per_second");
	double max_iops = json_number(class, "max_iops");
	char text[256] = "";

	if (max_iops > 0)
		text_append(text, sizeof(text), ", %s", show_rate(max_iops, RATE_IOPS).text);
	if (max_bytes > 0)
		text_append(text, sizeof(text), ", %s", show_rate(max_bytes, RATE_BYTES).text);
	if (json_number(class, "delay_us") > 0)
		text_append(text, sizeof(text), ", +%s", show_microseconds(class, "delay_us").text);
	grid_add(grid, TONE_WARNING, "%s", text + strspn(text, ", "));
}

static void add_class(struct grid *grid, json_object *class)
{
	double moved_percent = json_number(class, "moved_percent");

	add_traffic(grid, class);
	add_goals(grid, class, false);
	grid_add_time(grid, json_number(class, "added_delay_us"));
	add_limits(grid, class);
	if (moved_percent != 0)
		grid_add(grid, TONE_PLAIN, "%s %g%%", moved_percent > 0 ? "borrows" : "lends",
			 fabs(moved_percent));
	else
		grid_add(grid, TONE_PLAIN, "%s", "");
}

/* Only for one that commits, or is expected to. */
static void add_commits(struct grid *grid, json_object *row)
{
	json_object *sync = json_object_object_get(row, "sync");
	json_object *latency = json_object_object_get(sync, "latency_us");
	bool is_shown = json_number(sync, "per_second") > 0;

	for (size_t i = 0; i < json_length(row, "goals"); i++)
		is_shown |= goal_is_sync(json_element(row, "goals", i)) &&
			    json_number(json_element(row, "goals", i), "goal_us") > 0;
	if (!is_shown)
		return;
	add_text(grid, row, "name");
	grid_add_frequency(grid, json_number(sync, "per_second"));
	grid_add_time(grid, json_number(latency, "p50"));
	grid_add_time(grid, json_number(latency, "mean"));
	grid_add_time(grid, json_number(latency, "p99"));
	add_goals(grid, row, true);
}

static void add_address(struct grid *grid, json_object *initiator)
{
	const char *address = text_or_empty(initiator, "address");

	grid_add(grid, TONE_PLAIN, "%s",
		 strcmp(address, text_or_empty(initiator, "name")) != 0 ? address : "");
}

static void add_initiator(struct grid *grid, json_object *initiator)
{
	add_traffic(grid, initiator);
	grid_add_time(grid, json_number(initiator, "added_delay_us"));
	add_text(grid, initiator, "class");
	add_address(grid, initiator);
}

static void add_neighbour(struct grid *grid, json_object *neighbour)
{
	AUTO_FREE char *processes = join_texts(neighbour, "processes");

	add_text(grid, neighbour, "name");
	grid_add_rate(grid, json_number(neighbour, "iops"), RATE_IOPS);
	grid_add_rate(grid, json_number(neighbour, "bytes_per_second"), RATE_BYTES);
	add_text(grid, neighbour, "class");
	grid_add(grid, TONE_PLAIN, "%s", processes);
	add_text(grid, neighbour, "cgroup");
}

static void add_cgroup(struct grid *grid, json_object *cgroup)
{
	add_traffic(grid, cgroup);
	grid_add(grid, TONE_PLAIN, "%.1f", json_number(cgroup, "in_flight_ios"));
	grid_add(grid, TONE_PLAIN, "%.0f%%",
		 100 * ratio(json_number(json_object_object_get(cgroup, "write"), "iops"),
			     json_number(cgroup, "iops")));
}

static void add_peer(struct grid *grid, json_object *peer)
{
	add_text(grid, peer, "name");
	grid_add_rate(grid, json_number(peer, "sent_bytes_per_second"), RATE_BYTES);
	grid_add_rate(grid, json_number(peer, "received_bytes_per_second"), RATE_BYTES);
	add_text(grid, peer, "protocol");
	add_address(grid, peer);
	add_text(grid, peer, "volumes");
}

static void add_host(struct grid *grid, json_object *host)
{
	add_text(grid, host, "host");
	grid_add_rate(grid, json_number(host, "iops"), RATE_IOPS);
	grid_add(grid, TONE_PLAIN, "%.1f s ago", json_number(host, "age_ms") / 1000);
	add_text(grid, host, "gate");
	grid_add(grid, TONE_WARNING, "%s", json_flag(host, "bands_differ") ? "differ" : "");
}

/* clang-format off */
#define TRAFFIC_COLUMNS(name) \
	{ name, true, 0 }, { "rate", false, 0 }, { "throughput", false, 3 }, { "mean", false, 5 }, \
	{ "p99", false, 4 }
#define MEAN_COLUMN 3
#define P99_COLUMN 4

static const struct table tables[] = {
	{ "classes", { TRAFFIC_COLUMNS("class"), { "goal", true, 0 }, { "added delay", false, 2 },
		       { "limit", true, 1 }, { "of the total", true, 6 } }, add_class },
	{ "classes", { { "commits of", true, 0 }, { "rate", false, 1 }, { "median", false, 4 },
		       { "mean", false, 3 }, { "p99", false, 2 }, { "goal", true, 0 } }, add_commits },
	{ "initiators", { TRAFFIC_COLUMNS("initiator"), { "added delay", false, 2 },
			  { "class", true, 1 }, { "address", true, 6 } }, add_initiator },
	{ "neighbours", { { "neighbour", true, 0 }, { "rate", false, 0 }, { "throughput", false, 1 },
			  { "class", true, 4 }, { "processes", true, 2 }, { "cgroup", true, 3 } },
	  add_neighbour },
	{ "cgroups", { TRAFFIC_COLUMNS("cgroup"), { "in flight", false, 1 },
		       { "writes", false, 6 } }, add_cgroup },
	{ "peers", { { "initiator", true, 0 }, { "reads", false, 0 }, { "writes", false, 0 },
		     { "protocol", true, 3 }, { "address", true, 1 }, { "volumes", true, 2 } },
	  add_peer },
};

static const struct table hosts_table = {
	"peers", { { "other host", true, 0 }, { "rate", false, 0 }, { "heard", false, 0 },
		   { "gate", true, 1 }, { "bands", true, 0 } }, add_host
};
/* clang-format on */

static bool has_goal_of(json_object *row, const char *statistic)
{
	for (size_t i = 0; i < json_length(row, "goals"); i++) {
		if (strcmp(text_or_empty(json_element(row, "goals", i), "statistic"), statistic) ==
		    0)
			return true;
	}
	return false;
}

static void put_table(const struct table *table, json_object *resource, struct page *page)
{
	struct column columns[MAX_GRID_COLUMNS];
	struct grid grid = { .columns = columns };

	memcpy(columns, table->columns, sizeof(columns));
	for (size_t i = 0; i < json_length(resource, table->key); i++) {
		json_object *row = json_element(resource, table->key, i);

		table->add_row(&grid, row);

		/* A narrow page keeps the statistic that a goal is about. */
		if (has_goal_of(row, "mean"))
			columns[MEAN_COLUMN].spare = 0;
		if (has_goal_of(row, "p99"))
			columns[P99_COLUMN].spare = 0;
	}
	if (grid.count)
		page_end_line(page);
	grid_put(&grid, page);
}

static enum tone tone_of(const char *state)
{
	if (text_has_word("violated unreachable", state))
		return TONE_BAD;
	return strcmp(state, "holding") == 0 ? TONE_GOOD : TONE_PLAIN;
}

static void put_heading(json_object *resource, struct page *page)
{
	const char *state = json_text(resource, "state");
	AUTO_FREE char *setup = NULL;

	page_put(page, TONE_HEADING, "%s: ", text_or_empty(resource, "name"));
	if (state)
		page_put(page, tone_of(state), "%s: ", state);
	page_wrap(page, 2, text_or_empty(resource, "reason"));
	if (!json_text(resource, "gate"))
		return;
	setup = must_format("device %s, gate %s (%s)", text_or_empty(resource, "device"),
			    json_text(resource, "gate"), text_or_empty(resource, "gate_reason"));
	page_wrap(page, 2, setup);
}

static void put_discards(json_object *resource, const char *key, struct page *page)
{
	for (size_t i = 0; i < json_length(resource, key); i++) {
		json_object *row = json_element(resource, key, i);
		double per_second = json_number(row, "discards_per_second");
		AUTO_FREE char *text = must_format("%s sends %.0f discards a second",
						   text_or_empty(row, "name"), per_second);

		if (per_second >= 1)
			page_wrap(page, 2, text);
	}
}

static void put_kernel_load(json_object *resource, struct page *page)
{
	char text[512] = "";

	for (size_t i = 0; i < json_length(resource, "kernel_load"); i++) {
		json_object *load = json_element(resource, "kernel_load", i);

		if (json_number(load, "iops") >= 1)
			text_append(
				text, sizeof(text), "%s %s, %s and %s",
				*text ? ";" : "the kernel's own load:", text_or_empty(load, "name"),
				show_rate(json_number(load, "iops"), RATE_IOPS).text,
				show_rate(json_number(load, "bytes_per_second"), RATE_BYTES).text);
	}
	if (*text)
		page_wrap(page, 2, text);
}

static void put_hosts(json_object *cluster, struct page *page)
{
	for (size_t i = 0; i < json_length(cluster, "warnings"); i++) {
		AUTO_FREE char *text = must_format(
			"warning: %s",
			json_object_get_string(json_element(cluster, "warnings", i)) ?: "");

		page_wrap(page, 2, text);
	}
	put_table(&hosts_table, cluster, page);
}

static void put_cluster(json_object *cluster, struct page *page)
{
	static const char *const faults[] = { "malformed", "stale", "absurd" };
	json_object *messages = json_object_object_get(cluster, "messages");
	const char *error = text_or_empty(cluster, "error");
	bool is_connected = json_flag(cluster, "connected");
	char text[1024];

	text_set(text, sizeof(text), "this host is %s", text_or_empty(cluster, "host"));
	if (*text_or_empty(cluster, "server"))
		text_append(text, sizeof(text), "; %s %s",
			    is_connected ? "the server is" : "no answer from",
			    text_or_empty(cluster, "server"));
	if (*error)
		text_append(text, sizeof(text), " (%s)", error);
	if (!is_connected)
		text_append(text, sizeof(text), "; going on with this host's own goals");
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		if (json_number(messages, faults[i]) > 0)
			text_append(text, sizeof(text), "; %s messages ignored: %.0f", faults[i],
				    json_number(messages, faults[i]));
	}
	page_put(page, TONE_HEADING, "cluster: ");
	page_put(page, is_connected && !*error ? TONE_GOOD : TONE_BAD,
		 "%s: ", is_connected ? "connected" : "not connected");
	page_wrap(page, 2, text);
	page_end_line(page);
}

static void put_kubernetes(json_object *kubernetes, struct page *page)
{
	const char *error = text_or_empty(kubernetes, "error");
	bool is_connected = json_flag(kubernetes, "connected");
	AUTO_FREE char *text = must_format(
		"%s%s%s; %s%.0f pods on %s, %.0f with a class", text_or_empty(kubernetes, "server"),
		*error ? ": " : "", error,
		is_connected ? "" : "the known goals stay: ", json_number(kubernetes, "pods"),
		text_or_empty(kubernetes, "node"), json_number(kubernetes, "classes"));

	page_put(page, TONE_HEADING, "kubernetes: ");
	page_put(page, is_connected && !*error ? TONE_GOOD : TONE_BAD,
		 "%s: ", is_connected ? "connected" : "not connected");
	page_wrap(page, 2, text);
	page_end_line(page);
}

/* A host has Docker or Podman, so a source that fails is news only if no other of its kind works.
 */
static void put_name_sources(json_object *status, const char *kind, struct page *page)
{
	char errors[1024] = "";

	for (size_t i = 0; i < json_length(status, "name_sources"); i++) {
		json_object *source = json_element(status, "name_sources", i);

		if (strcmp(text_or_empty(source, "of"), kind) != 0)
			continue;
		if (!*text_or_empty(source, "error"))
			return;
		text_append(errors, sizeof(errors), "%s%s: %s", *errors ? "; " : "",
			    text_or_empty(source, "path"), text_or_empty(source, "error"));
	}
	if (!*errors)
		return;
	page_put(page, TONE_WARNING, "warning: no new %s is found by name: ", kind);
	page_wrap(page, 2, errors);
	page_end_line(page);
}

static void put_warnings(json_object *status, struct page *page)
{
	size_t count = json_length(status, "warnings");

	if (count)
		page_end_line(page);
	for (size_t i = 0; i < count && i < MAX_WARNINGS_SHOWN; i++) {
		json_object *warning = json_element(status, "warnings", i);

		page_put(page, TONE_WARNING,
			 "warning: class %s: ", text_or_empty(warning, "class"));
		page_wrap(page, 2, text_or_empty(warning, "text"));
	}
	if (count > MAX_WARNINGS_SHOWN) {
		page_put(page, TONE_WARNING, "--json has %zu more warnings",
			 count - MAX_WARNINGS_SHOWN);
		page_end_line(page);
	}
}

void status_put(json_object *status, const struct graphs *graphs, struct page *page)
{
	if (json_object_object_get(status, "cluster"))
		put_cluster(json_object_object_get(status, "cluster"), page);
	if (json_object_object_get(status, "kubernetes"))
		put_kubernetes(json_object_object_get(status, "kubernetes"), page);
	else
		put_name_sources(status, "pod", page);
	put_name_sources(status, "container", page);
	for (size_t i = 0; i < json_length(status, "resources"); i++) {
		json_object *resource = json_element(status, "resources", i);

		if (i)
			page_end_line(page);
		put_heading(resource, page);
		for (size_t j = 0; j < ARRAY_SIZE(tables); j++)
			put_table(&tables[j], resource, page);
		derived_put(resource, page);
		put_discards(resource, "classes", page);
		put_discards(resource, "cgroups", page);
		put_kernel_load(resource, page);
		put_hosts(json_object_object_get(resource, "cluster"), page);
		if (graphs)
			graphs_put(graphs, resource, page);
	}
	put_warnings(status, page);
	if (!json_text(status, "note"))
		return;
	if (json_length(status, "resources"))
		page_end_line(page);
	page_wrap(page, 0, json_text(status, "note"));
}
