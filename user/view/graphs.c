#include "view/graphs.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/units.h"
#include "view/fields.h"

#define KEPT_SECONDS 120
#define MAX_RATE_GRAPHS 3

#define NAME_WIDTH 14
#define KIND_WIDTH 7
#define PEAK_WIDTH 18
#define BARS_COLUMN (2 + NAME_WIDTH + 2 + KIND_WIDTH)

static const char *const blocks[] = { " ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█" };
static const char *const letters[] = { " ", "_", ".", ":", "-", "=", "+", "*", "#" };
#define TOP_LEVEL 8

struct past {
	struct {
		uint64_t second;
		double value;
	} slots[KEPT_SECONDS];
	uint64_t last_second;
};

static const char *rows_of(json_object *resource)
{
	return json_length(resource, "classes") ? "classes" : "cgroups";
}

static json_object *first_goal(json_object *row)
{
	return json_length(row, "goals") ? json_element(row, "goals", 0) : NULL;
}

/* A reload may change what a class's graph is of. */
static char *key_of(json_object *resource, json_object *row)
{
	return must_format("%s\n%s\n%s\n%s", json_text(resource, "name") ?: "",
			   json_text(row, "name") ?: "", json_text(first_goal(row), "of") ?: "",
			   json_text(first_goal(row), "statistic") ?: "");
}

static void free_entry(struct lh_entry *entry)
{
	free(lh_entry_k(entry));
	free(lh_entry_v(entry));
}

static void record(struct graphs *graphs, json_object *resource, json_object *row)
{
	AUTO_FREE char *key = key_of(resource, row);
	void *found = NULL;
	struct past *past;

	if (!lh_table_lookup_ex(graphs->past, key, &found)) {
		found = must_calloc(1, sizeof(*past));
		lh_table_insert(graphs->past, must_strdup(key), found);
	}
	past = found;
	past->last_second = past->slots[graphs->second % KEPT_SECONDS].second = graphs->second;
	past->slots[graphs->second % KEPT_SECONDS].value =
		json_number(json_object_object_get(row, "last_second"),
			    first_goal(row) ? "latency_us" : "iops");
}

void graphs_record(struct graphs *graphs, json_object *status, uint64_t second)
{
	struct lh_entry *entry, *next;

	graphs->past = graphs->past ?: lh_kchar_table_new(16, free_entry);
	graphs->second = second;
	for (size_t i = 0; i < json_length(status, "resources"); i++) {
		json_object *resource = json_element(status, "resources", i);

		for (size_t j = 0; j < json_length(resource, rows_of(resource)); j++)
			record(graphs, resource, json_element(resource, rows_of(resource), j));
	}
	for (entry = lh_table_head(graphs->past); entry; entry = next) {
		next = lh_entry_next(entry);
		if (second - ((struct past *)lh_entry_v(entry))->last_second > KEPT_SECONDS)
			lh_table_delete_entry(graphs->past, entry);
	}
}

/* The newest is last. Gives the highest. */
static double recall(const struct graphs *graphs, json_object *resource, json_object *row,
		     double *values, size_t count)
{
	AUTO_FREE char *key = key_of(resource, row);
	void *found = NULL;
	double peak = 0;

	lh_table_lookup_ex(graphs->past, key, &found);
	for (size_t i = 0; i < count; i++) {
		uint64_t second = graphs->second - (count - 1 - i);
		const struct past *past = found;

		values[i] = past && past->slots[second % KEPT_SECONDS].second == second
				    ? past->slots[second % KEPT_SECONDS].value
				    : 0;
		peak = fmax(peak, values[i]);
	}
	return peak;
}

/* A goal is at half height, so that a miss shows without colour too. */
static void put_graph(const struct graphs *graphs, json_object *resource, json_object *row,
		      size_t count, struct page *page)
{
	AUTO_FREE char *name = text_printable(json_text(row, "name") ?: "");
	double goal_us = json_number(first_goal(row), "goal_us"), values[KEPT_SECONDS];
	double peak = recall(graphs, resource, row, values, count);
	double full = goal_us > 0 ? 2 * goal_us : peak;

	page->column = 2;
	page_put_name(page, TONE_PLAIN, name, NAME_WIDTH);
	page->column = BARS_COLUMN - KIND_WIDTH;
	page_put(page, TONE_PLAIN, "%.*s", KIND_WIDTH - 1,
		 goal_is_sync(first_goal(row)) ? "commit" : json_text(first_goal(row), "statistic") ?: "rate");
	page->column = BARS_COLUMN;
	for (size_t i = 0; i < count; i++) {
		size_t level = (size_t)ceil(clamp(ratio(values[i], full), 0, 1) * TOP_LEVEL);
		enum tone tone = values[i] > goal_us ? TONE_BAD : TONE_GOOD;

		page_put(page, goal_us > 0 ? tone : TONE_PLAIN, "%s",
			 (graphs->has_blocks ? blocks : letters)[level]);
	}
	if (peak > 0)
		page_put(page, TONE_PLAIN, "  peak %s",
			 goal_us > 0 ? show_time(peak * NSEC_PER_USEC).text
				     : show_rate(peak, RATE_IOPS).text);
	page_end_line(page);
}

static bool is_among_busiest(json_object *resource, size_t index)
{
	const char *rows = rows_of(resource);
	double iops = json_number(json_element(resource, rows, index), "iops");
	size_t busier = 0;

	for (size_t i = 0; i < json_length(resource, rows) && busier < MAX_RATE_GRAPHS; i++) {
		json_object *row = json_element(resource, rows, i);
		double its_iops = json_number(row, "iops");

		busier += !first_goal(row) && (its_iops > iops || (its_iops == iops && i < index));
	}
	return iops > 0 && busier < MAX_RATE_GRAPHS;
}

void graphs_put(const struct graphs *graphs, json_object *resource, struct page *page)
{
	size_t count =
		(size_t)clamp((double)page->width - BARS_COLUMN - PEAK_WIDTH, 0, KEPT_SECONDS);
	bool has_title = false;

	for (size_t i = 0; count >= 10 && i < json_length(resource, rows_of(resource)); i++) {
		json_object *row = json_element(resource, rows_of(resource), i);

		if (!first_goal(row) && !is_among_busiest(resource, i))
			continue;
		if (!has_title) {
			page_end_line(page);
			page_put(page, TONE_HEADING, "  last %zu s", count);
			if (first_goal(row))
				page_put(page, TONE_PLAIN, "; a goal is at half height");
			page_end_line(page);
		}
		has_title = true;
		put_graph(graphs, resource, row, count, page);
	}
}

void graphs_free(struct graphs *graphs)
{
	if (graphs->past)
		lh_table_free(graphs->past);
	graphs->past = NULL;
}
