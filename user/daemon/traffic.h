/* The parts of the status that tell of recent I/O. */
#pragma once

#include "base/json.h"
#include "daemon/resource.h"

void put_microseconds(json_object *object, const char *key, double time_ns);

/* Rates and latencies of the last ten seconds. Leaves the I/O that goals cover in *covered. */
void put_recent(json_object *object, const struct recent *recent, const struct class_config *class,
		uint64_t started_ns, uint64_t now_ns, struct stats_value *covered);

void put_initiators(json_object *array, const struct resource *resource, uint64_t now_ns);
