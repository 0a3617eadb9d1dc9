/* A simulation's scores, for people. */
#pragma once

#include "base/json.h"

void scores_print(json_object *scores, FILE *out);
