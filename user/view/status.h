/* The daemon's status, for people. */
#pragma once

#include "base/json.h"
#include "config/units.h"

void status_print(json_object *status, FILE *out);

/* A field in microseconds, as a time; a dash for none. */
struct words show_microseconds(json_object *object, const char *key);
