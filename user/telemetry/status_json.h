/* The document that `status --json` prints. Scripts rely on it: add fields, never change one. */
#pragma once

#include "base/json.h"
#include "resource/snapshot.h"

#define STATUS_VERSION 1

/* transport is NULL without a cluster. */
json_object *status_json(const struct resource_list *resources,
			 const struct cgroup_index *cgroup_index, struct transport *transport,
			 const struct probe *probe, uint64_t now_ns, bool names_processes);
