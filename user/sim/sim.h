/* Runs the daemon's control and allocation against a scenario's storage and workloads. */
#pragma once

#include "base/json.h"
#include "sim/scenario.h"

/* Writes the daemon's trace to trace, unless that is NULL. Returns the scores. */
json_object *simulate(const struct scenario *scenario, FILE *trace);
