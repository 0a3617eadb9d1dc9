#include "view/fields.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"

bool goal_is_sync(json_object *goal)
{
	return strcmp(json_text(goal, "of") ?: "", "sync") == 0;
}

struct words show_microseconds(json_object *object, const char *key)
{
	double time_us = json_number(object, key);

	return time_us > 0 ? show_time(time_us * NSEC_PER_USEC) : (struct words){ "-" };
}

char *join_texts(json_object *object, const char *key)
{
	char text[1024] = "";

	for (size_t i = 0; i < json_length(object, key); i++)
		text_append(text, sizeof(text), "%s%s", i ? ", " : "",
			    json_object_get_string(json_element(object, key, i)) ?: "");
	return must_strdup(text);
}
