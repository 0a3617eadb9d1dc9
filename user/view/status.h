/* The daemon's status, or the onlooker's ranking, for people. */
#pragma once

#include "config/units.h"
#include "view/graphs.h"

/* graphs may be NULL. */
void status_put(json_object *status, const struct graphs *graphs, struct page *page);

/* Whether an element of `goals` is about commits. It may be NULL. */
bool goal_is_sync(json_object *goal);

/* A field in microseconds, as a time; a dash for none. */
struct words show_microseconds(json_object *object, const char *key);
