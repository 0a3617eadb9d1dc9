/* The metrics, in Prometheus's text format. */
#pragma once

#include "telemetry/counters.h"

/* Of the daemon itself. */
struct health {
	double started_s; /* since 1970 */
	bool reload_failed;
	uint64_t periods;
	uint64_t recursion_misses;
	bool has_kubernetes, kubernetes_is_connected;
};

void metrics_write(const struct counters *counters, const struct health *health, FILE *out);
