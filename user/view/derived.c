#include "view/derived.h"

#include <string.h>

#include "base/text.h"
#include "view/fields.h"

static void append_evidence(json_object *goal, json_object *derived, char *text, size_t size)
{
	const char *source = json_text(derived, "source") ?: "";

	if (strcmp(source, "guessed") == 0) {
		text_append(text, size, "a guess, since the neighbours could not be held");
		return;
	}
	if (json_flag(derived, "priced"))
		text_append(text, size,
			    "what four fifths of the neighbours' throughput buy; it gets %s",
			    show_microseconds(derived, "baseline_us").text);
	else
		text_append(text, size, "%g times the %s that it gets",
			    json_number(derived, "margin"),
			    show_microseconds(derived, "baseline_us").text);
	if (strcmp(source, "remembered") == 0)
		text_append(text, size, " uncontended, as remembered from an earlier run");
	else
		text_append(text, size, " uncontended, over %.0f %s",
			    json_number(derived, "samples"),
			    goal_is_sync(goal) ? "commits" : "I/Os");
}

static void put_goal(json_object *class, json_object *goal, struct page *page)
{
	json_object *derived = json_object_object_get(goal, "derived");
	bool is_known = json_number(goal, "goal_us") > 0;
	char text[512];

	if (!derived || (!is_known && json_number(goal, "measured_us") == 0))
		return;
	text_set(text, sizeof(text), "%s's goal for %s is ", json_text(class, "name") ?: "",
		 goal_is_sync(goal) ? "commits" : "I/O");
	if (is_known) {
		text_append(text, sizeof(text), "derived: %s %s, ",
			    json_text(goal, "statistic") ?: "",
			    show_microseconds(goal, "goal_us").text);
		append_evidence(goal, derived, text, sizeof(text));
	} else {
		text_append(text, sizeof(text),
			    "not derived yet: it has not been seen uncontended");
	}
	page_put(page, TONE_PLAIN, "  ");
	page_wrap(page, 4, text);
}

void derived_put(json_object *resource, struct page *page)
{
	for (size_t i = 0; i < json_length(resource, "classes"); i++) {
		json_object *class = json_element(resource, "classes", i);

		for (size_t j = 0; j < json_length(class, "goals"); j++)
			put_goal(class, json_element(class, "goals", j), page);
	}
}
