/* The parts of the status that tell of recent I/O. */
#pragma once

#include "base/json.h"
#include "resource/snapshot.h"

void put_microseconds(json_object *object, const char *key, double time_ns);

void put_goal(json_object *object, const struct goal *goal, const struct stats_value *judged);

/* "requests" in flight, or "iops". */
const char *opening_unit_name(enum opening_unit unit);

/* Rates and latencies of the last ten seconds. */
void put_recent(json_object *object, const struct recent *recent, const struct class_config *class,
		uint64_t from_ns, uint64_t now_ns);

/* The start of the window that `status` shows, for something that has been measured since then. */
uint64_t traffic_from_ns(const struct snapshot *resource, uint64_t started_ns, uint64_t now_ns);

void put_initiators(json_object *array, const struct snapshot *resource, uint64_t now_ns);
