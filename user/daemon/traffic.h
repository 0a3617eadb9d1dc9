/* The parts of the status that tell of recent I/O. */
#pragma once

#include "base/json.h"
#include "daemon/resource.h"

void put_microseconds(json_object *object, const char *key, double time_ns);

/* Rates and latencies of the last ten seconds. */
void put_recent(json_object *object, const struct recent *recent, const struct class_config *class,
		uint64_t from_ns, uint64_t now_ns);

/* The start of the window that `status` shows, for something that has been measured since then. */
uint64_t traffic_from_ns(const struct resource *resource, uint64_t started_ns, uint64_t now_ns);

/* The I/O that the class's goals cover. */
void traffic_covered(const struct recent *recent, const struct class_config *class,
		     uint64_t from_ns, struct stats_value *covered);

/* That, or the class's commits. */
void traffic_of_goal(const struct recent *recent, const struct class_config *class,
		     const struct goal *goal, uint64_t from_ns, struct stats_value *judged);

/* The mean for a percentile of 0. */
double traffic_statistic_ns(const struct stats_value *stats, double percentile);

void put_initiators(json_object *array, const struct resource *resource, uint64_t now_ns);
