#include "view/status.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

/* The name comes last, where its width cannot push the figures out of line. */
#define ROW "  %11s %10s %9s %9s %11s  %s"

static const char *text_or_empty(json_object *object, const char *key)
{
	const char *text = json_text(object, key);

	return text ? text : "";
}

struct words show_microseconds(json_object *object, const char *key)
{
	double time_us = json_number(object, key);

	return time_us > 0 ? show_time(time_us * NSEC_PER_USEC) : (struct words){ "-" };
}

static void print_traffic(json_object *object, const char *name, FILE *out)
{
	json_object *latency = json_object_object_get(object, "latency_us");

	fprintf(out, ROW, show_rate(json_number(object, "iops"), RATE_IOPS).text,
		show_rate(json_number(object, "bytes_per_second"), RATE_BYTES).text,
		show_microseconds(latency, "mean").text, show_microseconds(latency, "p99").text,
		show_microseconds(object, "added_delay_us").text, name);
}

static void print_class(json_object *class, FILE *out)
{
	double max_bytes = json_number(class, "max_bytes_per_second");
	double max_iops = json_number(class, "max_iops");
	double moved_percent = json_number(class, "moved_percent");

	print_traffic(class, text_or_empty(class, "name"), out);
	for (size_t i = 0; i < json_length(class, "goals"); i++) {
		json_object *goal = json_element(class, "goals", i);

		fprintf(out, ", goal %s %s", text_or_empty(goal, "statistic"),
			show_microseconds(goal, "goal_us").text);
	}
	if (max_iops > 0)
		fprintf(out, ", cap %s", show_rate(max_iops, RATE_IOPS).text);
	if (max_bytes > 0)
		fprintf(out, ", cap %s", show_rate(max_bytes, RATE_BYTES).text);
	if (json_number(class, "delay_us") > 0)
		fprintf(out, ", delay %s", show_microseconds(class, "delay_us").text);
	if (moved_percent != 0)
		fprintf(out, ", %s %g%% of the total", moved_percent > 0 ? "borrows" : "lends",
			fabs(moved_percent));
	fputc('\n', out);
}

static void print_initiator(json_object *initiator, FILE *out)
{
	AUTO_FREE char *name = text_printable(text_or_empty(initiator, "name"));
	const char *address = text_or_empty(initiator, "address");

	print_traffic(initiator, name, out);
	if (strcmp(name, address) != 0)
		fprintf(out, " at %s", address);
	fprintf(out, ", class %s\n", text_or_empty(initiator, "class"));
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
	if (json_length(resource, "initiators"))
		fprintf(out, "\n" ROW "\n", "", "", "", "", "", "initiator");
	for (size_t i = 0; i < json_length(resource, "initiators"); i++)
		print_initiator(json_element(resource, "initiators", i), out);
}

void status_print(json_object *status, FILE *out)
{
	for (size_t i = 0; i < json_length(status, "resources"); i++) {
		if (i)
			fputc('\n', out);
		print_resource(json_element(status, "resources", i), out);
	}
}
