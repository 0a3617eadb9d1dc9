/* It is built from figures, since a record's reason may name any class. */
#include "kubernetes/episode_message.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/guest.h"
#include "config/units.h"

#define APPEND_TEXT(...) text_append(message, EPISODE_MESSAGE_BYTES, __VA_ARGS__)

static void append_goals(json_object *record, char *message)
{
	for (size_t i = 0; i < json_length(record, "goals"); i++) {
		json_object *goal = json_element(record, "goals", i);
		bool is_sync = strcmp(json_text(goal, "of") ?: "", "sync") == 0;
		double goal_ns = json_number(goal, "goal_us") * NSEC_PER_USEC;
		double measured_ns = json_number(goal, "measured_us") * NSEC_PER_USEC;

		if (goal_ns > 0 && measured_ns > 0)
			APPEND_TEXT(" Its %s at %s %s (goal %s).",
				    is_sync ? "commits are" : "I/O is",
				    json_text(goal, "statistic") ?: "", show_time(measured_ns).text,
				    show_time(goal_ns).text);
	}
}

static void append_causes(json_object *record, const char *namespace, char *message)
{
	AUTO_FREE char *own_prefix = must_format("%s:%s/", guest_kind_name(GUEST_POD), namespace);
	const char *start = " The load comes from";
	bool has_strangers = false;
	size_t named = 0;

	if (json_object_object_get(record, "own_load"))
		APPEND_TEXT(" Most of the load is the pod's own.");
	for (size_t i = 0; i < json_length(record, "neighbours"); i++) {
		const char *name = json_text(json_element(record, "neighbours", i), "name") ?: "";
		const char *pod = text_after(name, own_prefix);

		has_strangers |= !pod;
		if (pod)
			APPEND_TEXT("%s the pod %.100s", named++ ? "," : start, pod);
	}
	if (has_strangers)
		APPEND_TEXT("%s workloads outside this namespace", named ? " and" : start);
	if (named || has_strangers)
		APPEND_TEXT(".");
}

void episode_message(json_object *record, const char *namespace,
		     char message[EPISODE_MESSAGE_BYTES])
{
	text_set(message, EPISODE_MESSAGE_BYTES, "The pod's goal on %s is in danger.",
		 json_text(record, "resource") ?: "");
	append_goals(record, message);
	append_causes(record, namespace, message);
	APPEND_TEXT(json_number(json_object_object_get(record, "action"), "slowed_s") > 0
			    ? " iopace is slowing its neighbours."
			    : " iopace has slowed nobody so far.");
}
