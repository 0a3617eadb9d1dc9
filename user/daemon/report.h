/* The document that `status --json` prints. Scripts rely on it: add fields, never change one. */
#pragma once

#include "base/json.h"
#include "daemon/resource.h"

#define STATUS_VERSION 1

json_object *report_status(const struct resource *resources, size_t count,
			   const struct probe *probe, uint64_t now_ns);
