#include "daemon/traffic.h"

#include "control/tail.h"

void put_microseconds(json_object *object, const char *key, double time_ns)
{
	json_put_number(object, key, time_ns / NSEC_PER_USEC);
}

static void put_traffic(json_object *object, const struct stats_value *all,
			const struct stats_value *timed, double span_s)
{
	json_object *latency;

	json_put_number(object, "iops", ratio((double)all->ios, span_s));
	json_put_count(object, "bytes_per_second", (uint64_t)ratio((double)all->bytes, span_s));
	latency = json_put_object(object, "latency_us");
	put_microseconds(latency, "mean", stats_mean_ns(timed));
	put_microseconds(latency, "p50", histogram_percentile_ns(timed->latency_histogram, 50));
	put_microseconds(latency, "p99", histogram_percentile_ns(timed->latency_histogram, 99));
}

void put_recent(json_object *object, const struct recent *recent, const struct class_config *class,
		uint64_t started_ns, uint64_t now_ns, struct stats_value *covered)
{
	uint64_t start_ns = recent_start_ns(now_ns);
	double span_s = seconds(now_ns - (start_ns > started_ns ? start_ns : started_ns));
	struct stats_value reads = {}, writes = {}, all;
	const struct stats_value *timed = class->goal_count ? covered : &all;

	recent_sum(recent, IO_READ, now_ns, &reads);
	recent_sum(recent, IO_WRITE, now_ns, &writes);
	*covered = all = reads;
	if (class->origin != ORIGIN_READERS)
		stats_add(covered, &writes);
	recent_sum(recent, IO_WRITEBACK, now_ns, &writes);
	stats_add(&all, &writes);

	put_traffic(object, &all, timed, span_s);
	put_microseconds(object, "added_delay_us",
			 ratio((double)timed->wait_ns, (double)timed->ios));
	put_traffic(json_put_object(object, "read"), &reads, &reads, span_s);
	put_traffic(json_put_object(object, "write"), &writes, &writes, span_s);
	json_put_count(object, "untimed_ios", all.untimed_ios);
}

void put_initiators(json_object *array, const struct resource *resource, uint64_t now_ns)
{
	(void)array, (void)resource, (void)now_ns;
}
