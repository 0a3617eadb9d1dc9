/* io.cost charges the classes with goals too. These settings keep it from making them wait. */
#pragma once

#include "base/base.h"

/* What a class that is served first is weighed by. `crowd` is the position's. */
double pace_share(double usual_iops, double total_iops, size_t crowd);

/* The planning period, for a rate in which a request of the leader's has this cost. */
uint32_t pace_period_us(double iops, double leader_cost, uint64_t goal_ns, size_t crowd);
