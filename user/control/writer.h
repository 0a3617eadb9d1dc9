/* Tells which initiators are heavy writers, for `auto`. */
#pragma once

#include "base/base.h"

/* All smoothed. */
struct writer {
	double write_bytes_per_second;
	double read_bytes_per_second;
	double writes_under_way;
	uint64_t heavy_until_ns;
};

void writer_observe(struct writer *writer, double read_bytes, double write_bytes,
		    double write_latency_ns, uint64_t duration_ns);

/* The mean is over the resource's active initiators, of their reads and writes together. */
bool writer_is_heavy(struct writer *writer, double mean_bytes_per_second, uint64_t now_ns);
