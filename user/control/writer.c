/*
 * A threshold in bytes would suit one array. So a heavy writer is one that mostly has a write under
 * way, writes more than it reads, and is not small beside the others.
 */
#include "control/writer.h"

#include <math.h>

#define MEMORY_NS (300 * NSEC_PER_MSEC)
#define MOSTLY 0.5
#define NOT_SMALL 0.5

/* It stays one through a pause, for as long as a gate stays closed. */
#define HEAVY_FOR_NS (30 * NSEC_PER_SEC)

void writer_observe(struct writer *writer, double read_bytes, double write_bytes,
		    double write_latency_ns, uint64_t duration_ns)
{
	double weight = 1 - exp(-(double)duration_ns / (double)MEMORY_NS);
	double duration_s = seconds(duration_ns);

	writer->read_bytes_per_second +=
		(read_bytes / duration_s - writer->read_bytes_per_second) * weight;
	writer->write_bytes_per_second +=
		(write_bytes / duration_s - writer->write_bytes_per_second) * weight;
	writer->writes_under_way +=
		(write_latency_ns / (double)duration_ns - writer->writes_under_way) * weight;
}

bool writer_is_heavy(struct writer *writer, double mean_bytes_per_second, uint64_t now_ns)
{
	bool mostly_writes = writer->write_bytes_per_second > writer->read_bytes_per_second;

	if (mostly_writes && writer->writes_under_way >= MOSTLY &&
	    writer->write_bytes_per_second >= NOT_SMALL * mean_bytes_per_second)
		writer->heavy_until_ns = now_ns + HEAVY_FOR_NS;
	else if (!mostly_writes && writer->read_bytes_per_second >= 1)
		writer->heavy_until_ns = 0;
	return now_ns < writer->heavy_until_ns;
}
