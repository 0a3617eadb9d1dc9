#include "view/status.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/units.h"

/* The name comes last, where its width cannot push the figures out of line. */
#define ROW "  %11s %10s %9s %9s %11s  %s"

static const char *text_or_empty(json_object *object, const char *key)
{
	const char *text = json_text(object, key);

	return text ? text : "";
}

static struct words show_microseconds(json_object *object, const char *key)
{
	double time_us = json_number(object, key);

	return time_us > 0 ? show_time(time_us * NSEC_PER_USEC) : (struct words){ "-" };
}

static void print_class(json_object *class, FILE *out)
{
	json_object *latency = json_object_object_get(class, "latency_us");
	double max_bytes = json_number(class, "max_bytes_per_second");
	double max_iops = json_number(class, "max_iops");

	fprintf(out, ROW, show_rate(json_number(class, "iops"), RATE_IOPS).text,
		show_rate(json_number(class, "bytes_per_second"), RATE_BYTES).text,
		show_microseconds(latency, "mean").text, show_microseconds(latency, "p99").text,
		show_microseconds(class, "added_delay_us").text, text_or_empty(class, "name"));
	for (size_t i = 0; i < json_length(class, "goals"); i++) {
		json_object *goal = json_element(class, "goals", i);

		fprintf(out, ", goal %s %s", text_or_empty(goal, "statistic"),
			show_microseconds(goal, "goal_us").text);
	}
	if (max_iops > 0)
		fprintf(out, ", cap %s", show_rate(max_iops, RATE_IOPS).text);
	if (max_bytes > 0)
		fprintf(out, ", cap %s", show_rate(max_bytes, RATE_BYTES).text);
	fputc('\n', out);
}

static void print_resource(json_object *resource, FILE *out)
{
	AUTO_FREE char *reason = text_printable(text_or_empty(resource, "reason"));

	fprintf(out, "%s: %s: %s\n", text_or_empty(resource, "name"),
		text_or_empty(resource, "state"), reason);
	fprintf(out, "  device %s, gate %s (%s)\n\n", text_or_empty(resource, "device"),
		text_or_empty(resource, "gate"), text_or_empty(resource, "gate_reason"));
	fprintf(out, ROW "\n", "rate", "throughput", "mean", "p99", "added delay",
		"class (last 10 s)");
	for (size_t i = 0; i < json_length(resource, "classes"); i++)
		print_class(json_element(resource, "classes", i), out);
}

void status_print(json_object *status, FILE *out)
{
	for (size_t i = 0; i < json_length(status, "resources"); i++) {
		if (i)
			fputc('\n', out);
		print_resource(json_element(status, "resources", i), out);
	}
}
