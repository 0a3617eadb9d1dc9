/* Chooses the periods that a governor decides on: those that show one load under one opening. */
#pragma once

#include "control/governor.h"

/* Adds the period to the window, or starts that afresh. Returns whether it is time to decide. */
bool gather(struct governor *governor, const struct sample *sample);

void gather_restart(struct governor *governor);
