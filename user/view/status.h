/* The daemon's status, for people. */
#pragma once

#include "base/json.h"

void status_print(json_object *status, FILE *out);
