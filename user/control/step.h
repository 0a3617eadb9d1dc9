/* Turns the lowest wish into a step that suits the governor's gate. */
#pragma once

#include "control/governor.h"

/* Both give the next opening. The first is a smooth gate's first step. */
double step_to_knee(struct governor *governor, const struct position *at);
double step_towards(struct governor *governor, const struct position *at, struct wish wish);

/* Sets the delay that leaves this opening in the device. */
void step_delay(struct governor *governor, const struct position *at, double opening);
