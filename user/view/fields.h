/* Fields of the status that several views show. */
#pragma once

#include "base/json.h"
#include "config/units.h"

/* Whether an element of `goals` is about commits. It may be NULL. */
bool goal_is_sync(json_object *goal);

/* A field in microseconds, as a time; a dash for none. */
struct words show_microseconds(json_object *object, const char *key);

/* An array of texts, with commas between them. The caller frees it. */
char *join_texts(json_object *object, const char *key);
