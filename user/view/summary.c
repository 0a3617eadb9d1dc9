#include "view/summary.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "control/state.h"
#include "view/grid.h"

double recorded_percentile(double goal_percentile)
{
	if (goal_percentile == 0)
		return 0;
	return goal_percentile < 75 ? 50 : 99;
}

double timing_latency_us(const struct timing *timing, double percentile)
{
	if (percentile == 0)
		return timing->mean_us;
	return percentile == 50 ? timing->p50_us : timing->p99_us;
}

static int compare_numbers(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static void judge(const struct timing *timing, double duration_s, struct summary *summary)
{
	double percentile = timing->goal_percentile;

	summary->goal = timing;
	if (timing->mean_us == 0 || percentile != recorded_percentile(percentile))
		return;
	summary->judged_s += duration_s;
	if (timing_latency_us(timing, percentile) > timing->goal_us)
		summary->over_goal_s += duration_s;
}

struct summary summarise(const struct series *series, enum subject subject)
{
	AUTO_FREE double *tails_us = must_calloc(series->count, sizeof(*tails_us));
	const struct point *first = series->points;
	struct summary summary = { .start_s = fmax(first->end_s - first->duration_s, 0) };
	double timed = 0;
	size_t tails = 0;

	for (const struct point *point = first; point < first + series->count; point++) {
		const struct timing *timing = &point->timings[subject];
		double count = timing->per_second * point->duration_s;

		summary.end_s = point->end_s;
		summary.recorded_s += point->duration_s;
		summary.count += count;
		summary.bytes += point->bytes_per_second * point->duration_s;
		if (timing->goal_us > 0)
			judge(timing, point->duration_s, &summary);
		if (timing->mean_us == 0)
			continue;
		timed += count;
		summary.mean_us += count * timing->mean_us;
		summary.added_delay_us += count * point->added_delay_us;
		tails_us[tails++] = timing->p99_us;
	}
	summary.mean_us = ratio(summary.mean_us, timed);
	summary.added_delay_us = ratio(summary.added_delay_us, timed);
	qsort(tails_us, tails, sizeof(*tails_us), compare_numbers);
	summary.typical_p99_us = tails_us[tails / 2];
	return summary;
}

const struct series *longest_series(const struct recorded_resource *resource)
{
	const struct series *longest = resource->classes;

	for (size_t i = 1; i < resource->class_count; i++) {
		if (resource->classes[i].count > longest->count)
			longest = &resource->classes[i];
	}
	return longest;
}

struct words gates_of(const struct series *series)
{
	enum gate_kind first = series->points->gate, last = series->points[series->count - 1].gate;
	struct words words;

	text_set(words.text, sizeof(words.text), "%s", gate_name(first));
	if (last != first)
		text_append(words.text, sizeof(words.text), ", then %s", gate_name(last));
	return words;
}

static struct words show_span(double span_s)
{
	struct words words;

	if (span_s < 600)
		return show_time(span_s * NSEC_PER_SEC);
	if (span_s < 7200)
		text_set(words.text, sizeof(words.text), "%.0f min", span_s / 60);
	else
		text_set(words.text, sizeof(words.text), "%.1f h", span_s / 3600);
	return words;
}

static void put_states(const char *name, const struct series *series, double span_s,
		       struct page *page)
{
	double state_s[STATE_VIOLATED + 1] = { [STATE_IDLE] = span_s };
	const char *separator = ": ";
	char text[256];

	for (size_t i = 0; i < series->count; i++) {
		state_s[series->points[i].state] += series->points[i].duration_s;
		state_s[STATE_IDLE] -= series->points[i].duration_s;
	}
	text_set(text, sizeof(text), "%s with the gate %s", show_span(span_s).text,
		 gates_of(series).text);
	for (enum state state = STATE_IDLE; state <= STATE_VIOLATED; state++) {
		/* A trace gives times in milliseconds. */
		if (state_s[state] < 0.001)
			continue;
		text_append(text, sizeof(text), "%s%s %s", separator, state_name(state),
			    show_span(state_s[state]).text);
		separator = ", ";
	}
	page_put(page, TONE_HEADING, "%s: ", name);
	page_wrap(page, 2, text);
}

struct words goal_of(const struct summary *summary)
{
	const struct timing *goal = summary->goal;
	struct words words = {};

	if (goal)
		text_set(
			words.text, sizeof(words.text), "%s %s",
			spell_statistic(&(struct goal){ .percentile = goal->goal_percentile }).text,
			show_time(goal->goal_us * NSEC_PER_USEC).text);
	return words;
}

static void add_verdict(struct grid *grid, const struct summary *sum)
{
	grid_add(grid, TONE_PLAIN, "%s", goal_of(sum).text);
	if (sum->judged_s > 0)
		grid_add(grid, TONE_PLAIN, "%.1f%%", 100 * sum->over_goal_s / sum->judged_s);
	else
		grid_add(grid, TONE_PLAIN, "%s", "");
}

static void add_class(struct grid *grid, const struct series *series, double span_s)
{
	struct summary sum = summarise(series, SUBJECT_IO);

	grid_add(grid, TONE_PLAIN, "%s", series->class);
	grid_add_rate(grid, ratio(sum.count, span_s), RATE_IOPS);
	grid_add_rate(grid, ratio(sum.bytes, span_s), RATE_BYTES);
	grid_add_time(grid, sum.mean_us);
	grid_add_time(grid, sum.typical_p99_us);
	grid_add_time(grid, sum.added_delay_us);
	add_verdict(grid, &sum);
}

static void add_commits(struct grid *grid, const struct series *series, double span_s)
{
	struct summary sum = summarise(series, SUBJECT_COMMITS);

	if (!summary_matters(&sum))
		return;
	grid_add(grid, TONE_PLAIN, "%s", series->class);
	grid_add_frequency(grid, ratio(sum.count, span_s));
	grid_add_time(grid, sum.mean_us);
	grid_add_time(grid, sum.typical_p99_us);
	add_verdict(grid, &sum);
}

void summary_put(const struct recorded_resource *resource, struct page *page)
{
	static const struct column columns[] = {
		{ "class", true, 0 }, { "rate", false, 0 },	    { "throughput", false, 2 },
		{ "mean", false, 0 }, { "usual p99", false, 0 },    { "added delay", false, 1 },
		{ "goal", false, 0 }, { "periods over", false, 0 }, {},
	};
	static const struct column commit_columns[] = {
		{ "commits of", true, 0 },
		{ "rate", false, 0 },
		{ "mean", false, 0 },
		{ "usual p99", false, 0 },
		{ "goal", false, 0 },
		{ "periods over", false, 0 },
		{},
	};
	size_t first = strcmp(resource->classes->class, "other") == 0;
	const struct series *longest = longest_series(resource);
	struct summary whole = summarise(longest, SUBJECT_IO);
	struct grid grid = { .columns = columns }, commits = { .columns = commit_columns };
	double span_s = whole.end_s - whole.start_s;

	put_states(resource->name, longest, span_s, page);
	page_end_line(page);

	/* A trace has `other` first, and status has it last. */
	for (size_t i = 0; i < resource->class_count; i++) {
		const struct series *series =
			&resource->classes[(first + i) % resource->class_count];

		add_class(&grid, series, span_s);
		add_commits(&commits, series, span_s);
	}
	grid_put(&grid, page);
	if (commits.count)
		page_end_line(page);
	grid_put(&commits, page);
}
