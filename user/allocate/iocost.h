/* io.cost charges the classes with goals too. These settings keep it from making them wait. */
#pragma once

#include "base/base.h"

struct iocost_plan {
	double disk_iops;
	double total_iops;  /* over all disks */
	double leader_cost; /* of one of its requests, in turns */
	uint64_t goal_ns;
	size_t crowd; /* these three are the position's */
	double burst_requests;
	bool is_queued;
};

/* What a class that is served first is weighed by. */
double iocost_share(const struct iocost_plan *plan, double usual_iops);

/* The planning period. */
uint32_t iocost_period_us(const struct iocost_plan *plan);
