/* Says where a class looks misconfigured, which would otherwise pass for all being well. */
#pragma once

#include "base/json.h"
#include "daemon/resource.h"

/* Adds an object with a `class` and a `text` to the array for each. There is at least one resource.
 */
void doubts_put(json_object *array, const struct resource *resources, size_t count,
		uint64_t now_ns);
