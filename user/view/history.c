#include "view/history.h"

#include <math.h>
#include <string.h>

#include "base/text.h"
#include "telemetry/episode_log.h"
#include "telemetry/history_file.h"
#include "view/fields.h"

#define LABEL_WIDTH 12

static struct words show_duration(double duration_s)
{
	double whole_s = round(duration_s);
	struct words words;

	if (duration_s < 10)
		text_set(words.text, sizeof(words.text), "%.1f s", duration_s);
	else if (whole_s < 120)
		text_set(words.text, sizeof(words.text), "%.0f s", whole_s);
	else if (whole_s < 3600)
		text_set(words.text, sizeof(words.text), "%.0f min %.0f s", floor(whole_s / 60),
			 fmod(whole_s, 60));
	else
		text_set(words.text, sizeof(words.text), "%.0f h %.0f min", floor(whole_s / 3600),
			 floor(fmod(whole_s, 3600) / 60));
	return words;
}

static void put_heading(json_object *record, time_t start_s, struct page *page)
{
	const char *ending = text_or_empty(record, "ending"), *host = json_text(record, "host");
	char text[512] = "";
	struct tm start;

	if (localtime_r(&start_s, &start))
		strftime(text, sizeof(text), "%F %T %Z", &start);
	page_put(page, TONE_HEADING, "%s", text);
	text_set(text, sizeof(text), ", %s: %s%s%s on %s: %s",
		 show_duration(json_number(record, "duration_s")).text,
		 text_or_empty(record, "class"), host ? " of " : "", host ?: "",
		 text_or_empty(record, "resource"), text_or_empty(record, "state"));
	if (strcmp(ending, ENDING_NONE) == 0)
		text_append(text, sizeof(text), "; it goes on");
	else if (strcmp(ending, ENDING_STOP) == 0)
		text_append(text, sizeof(text), ", until the daemon stopped");
	else if (strcmp(ending, ENDING_DEATH) == 0)
		text_append(text, sizeof(text), ", until the daemon died");
	page_wrap(page, 2, text);
}

static void describe_suffering(json_object *record, char *text, size_t size)
{
	for (size_t i = 0; i < json_length(record, "goals"); i++) {
		json_object *goal = json_element(record, "goals", i);

		if (json_number(goal, "worst_us") > 0)
			text_append(text, size, "%s%s %s (goal %s), at worst %s; ",
				    goal_is_sync(goal) ? "commits at " : "",
				    text_or_empty(goal, "statistic"),
				    show_microseconds(goal, "measured_us").text,
				    show_microseconds(goal, "goal_us").text,
				    show_microseconds(goal, "worst_us").text);
	}
	if (json_length(record, "goals"))
		text_append(text, size, "over its goal for %s",
			    show_duration(json_number(record, "over_goal_s")).text);
}

static void describe_action(json_object *record, char *text, size_t size)
{
	json_object *action = json_object_object_get(record, "action");
	double opening = json_number(action, "least_opening");
	const char *gate = text_or_empty(action, "gate");

	if (json_number(action, "slowed_s") <= 0) {
		text_set(text, size, "none%s",
			 strcmp(gate, "observe") == 0 ? "; observing only" : "");
		return;
	}
	text_set(text, size, "slowed the neighbours for %s",
		 show_duration(json_number(action, "slowed_s")).text);
	if (opening <= 0)
		return;
	text_append(text, size, "; the gate %s came down to ", gate);
	if (strcmp(text_or_empty(action, "opening_unit"), "iops") == 0)
		text_append(text, size, "%s", show_rate(opening, RATE_IOPS).text);
	else
		text_append(text, size, "%.0f in flight", opening);
}

static void describe_cost(json_object *record, char *text, size_t size)
{
	json_object *cost = json_object_object_get(record, "cost");

	if (json_number(json_object_object_get(record, "action"), "slowed_s") <= 0)
		return;
	text_set(text, size, "the neighbours got %s and %s",
		 show_rate(json_number(cost, "iops"), RATE_IOPS).text,
		 show_rate(json_number(cost, "bytes_per_second"), RATE_BYTES).text);
	if (json_number(cost, "bytes_per_second_before") > json_number(cost, "bytes_per_second"))
		text_append(
			text, size, ", down from %s and %s",
			show_rate(json_number(cost, "iops_before"), RATE_IOPS).text,
			show_rate(json_number(cost, "bytes_per_second_before"), RATE_BYTES).text);
	if (json_number(cost, "added_delay_us") > 0)
		text_append(text, size, "; each I/O was held for %s",
			    show_microseconds(cost, "added_delay_us").text);
}

/* Of a goal that is known and was held, the other lines say everything. */
static void describe_reason(json_object *record, char *text, size_t size)
{
	if (strcmp(text_or_empty(record, "state"), "holding") != 0 ||
	    !json_length(record, "goals") ||
	    json_number(json_element(record, "goals", 0), "goal_us") == 0)
		text_set(text, size, "%s", text_or_empty(record, "reason"));
}

void history_put(json_object *record, time_t start_s, struct page *page)
{
	static const struct {
		const char *label;
		void (*describe)(json_object *record, char *text, size_t size);
	} lines[] = {
		{ "latency", describe_suffering }, { "cause", episode_describe_causes },
		{ "action", describe_action },	   { "cost", describe_cost },
		{ "reason", describe_reason },
	};

	put_heading(record, start_s, page);
	for (size_t i = 0; i < ARRAY_SIZE(lines); i++) {
		char text[2048] = "";

		lines[i].describe(record, text, sizeof(text));
		if (!*text)
			continue;
		page_put(page, TONE_PLAIN, "  %-*s", LABEL_WIDTH - 2, lines[i].label);
		page_wrap(page, LABEL_WIDTH, text);
	}
}
