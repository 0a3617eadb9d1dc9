#include "view/fields.h"

#include <string.h>

bool goal_is_sync(json_object *goal)
{
	return strcmp(json_text(goal, "of") ?: "", "sync") == 0;
}

struct words show_microseconds(json_object *object, const char *key)
{
	double time_us = json_number(object, key);

	return time_us > 0 ? show_time(time_us * NSEC_PER_USEC) : (struct words){ "-" };
}
