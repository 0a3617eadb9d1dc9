#include "view/scores.h"

#include "base/text.h"
#include "view/fields.h"
#include "view/grid.h"

#define ROW "  %11s %10s %9s %9s %10s %9s  %s\n"
#define COMMIT_ROW " %10s %9s %9s  %s\n"

static void print_class(json_object *class, FILE *out)
{
	json_object *latency = json_object_object_get(class, "latency_us");
	struct words over = { "-" };

	if (json_object_object_get(class, "over_goal_percent"))
		text_set(over.text, sizeof(over.text), "%.3g%%",
			 json_number(class, "over_goal_percent"));
	fprintf(out, ROW, show_rate(json_number(class, "iops"), RATE_IOPS).text,
		show_rate(json_number(class, "bytes_per_second"), RATE_BYTES).text,
		show_microseconds(latency, "mean").text, show_microseconds(latency, "p99").text,
		over.text, show_microseconds(class, "excess_us").text, json_text(class, "name"));
}

static void print_commits(json_object *scores, FILE *out)
{
	bool has_title = false;

	for (size_t i = 0; i < json_length(scores, "classes"); i++) {
		json_object *class = json_element(scores, "classes", i);
		json_object *sync = json_object_object_get(class, "sync");
		json_object *latency = json_object_object_get(sync, "latency_us");

		if (json_number(sync, "per_second") == 0)
			continue;
		if (!has_title)
			fprintf(out, "\n  %11s" COMMIT_ROW, "commits", "median", "mean", "p99",
				"class");
		has_title = true;
		fprintf(out, "  %9.1f/s" COMMIT_ROW, json_number(sync, "per_second"),
			show_microseconds(latency, "p50").text,
			show_microseconds(latency, "mean").text,
			show_microseconds(latency, "p99").text, json_text(class, "name"));
	}
}

void scores_print(json_object *scores, FILE *out)
{
	fprintf(out, "%s: %g s with seed %.0f; gate %s, controller %s, allocator %s\n\n",
		json_text(scores, "resource"), json_number(scores, "duration_s"),
		json_number(scores, "seed"), json_text(scores, "gate"),
		json_text(scores, "controller"), json_text(scores, "allocator"));
	fprintf(out, ROW, "rate", "throughput", "mean", "p99", "over goal", "excess", "class");
	for (size_t i = 0; i < json_length(scores, "classes"); i++)
		print_class(json_element(scores, "classes", i), out);
	print_commits(scores, out);
	if (json_number(scores, "dropped_ios") > 0)
		fprintf(out,
			"\n%.0f I/Os were dropped: a workload's rate is far more than it gets.\n",
			json_number(scores, "dropped_ios"));
}
