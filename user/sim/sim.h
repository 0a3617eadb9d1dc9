/* Runs the daemon's own control and allocation against a scenario. */
#pragma once

#include "base/json.h"
#include "control/decision.h"
#include "sim/scenario.h"

/*
 * Gives the document that `sim --json` prints. Unless `fixed` is NULL, it stands in for control.
 * The trace may be NULL too; the run ends early if it cannot be written.
 */
json_object *simulate(const struct scenario *scenario, const struct decision *fixed, FILE *trace);
