#include "view/forecast.h"

#include "base/text.h"
#include "view/fields.h"
#include "view/status.h"
#include <string.h>

#define MOST_NEIGHBOURS 5

static void append_goals(json_object *class, char *text, size_t size)
{
	bool has_any = false;

	for (size_t i = 0; i < json_length(class, "goals"); i++) {
		json_object *goal = json_element(class, "goals", i);

		if (json_number(goal, "goal_us") == 0)
			continue;
		text_append(text, size, "%s %s at %s %s", has_any ? " and" : "it would hold",
			    goal_is_sync(goal) ? "commits" : "I/O",
			    json_text(goal, "statistic") ?: "",
			    show_microseconds(goal, "goal_us").text);
		has_any = true;
	}
	if (!has_any)
		text_append(
			text, size,
			"it would hold 2.2 times the p99 that %s gets uncontended, and learn that by holding the neighbours for a few seconds",
			json_text(class, "name") ?: "");
}

static void append_neighbours(json_object *resource, char *text, size_t size)
{
	size_t count = json_length(resource, "neighbours");

	text_append(text, size,
		    count ? " To keep the goal it would slow" : " There is nobody to slow");
	for (size_t i = 0; i < count && i < MOST_NEIGHBOURS; i++) {
		json_object *neighbour = json_element(resource, "neighbours", i);

		text_append(text, size, "%s %s (%s)", i ? "," : "",
			    json_text(neighbour, "name") ?: "",
			    show_rate(json_number(neighbour, "bytes_per_second"), RATE_BYTES).text);
	}
	text_append(text, size, count ? "." : " at present.");
}

/* The protected class is the first of each resource. */
void forecast_put(json_object *status, struct page *page)
{
	status_put(status, NULL, page);
	page_end_line(page);
	for (size_t i = 0; i < json_length(status, "resources"); i++) {
		json_object *resource = json_element(status, "resources", i);
		char text[2048];

		if (strcmp(json_text(resource, "predicted_gate") ?: "", "observe") == 0) {
			text_set(
				text, sizeof(text),
				"On %s it could slow nobody; \"iopace doctor\" says which gates work there.",
				json_text(resource, "name") ?: "");
			page_wrap(page, 0, text);
			continue;
		}
		text_set(text, sizeof(text), "On %s, with the gate %s, ",
			 json_text(resource, "name") ?: "",
			 json_text(resource, "predicted_gate") ?: "");
		append_goals(json_element(resource, "classes", 0), text, sizeof(text));
		text_append(text, sizeof(text), ".");
		append_neighbours(resource, text, sizeof(text));
		page_wrap(page, 0, text);
	}
	page_wrap(page, 0, "This was a dry run: nobody was slowed.");
}
