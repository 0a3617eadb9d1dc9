#include "telemetry/traffic.h"

#include "control/tail.h"

void put_microseconds(json_object *object, const char *key, double time_ns)
{
	json_put_number(object, key, time_ns / NSEC_PER_USEC);
}

void put_goal(json_object *object, const struct goal *goal, const struct stats_value *judged)
{
	json_put_text(object, "of", goal->is_sync ? "sync" : "io");
	json_put_text(object, "statistic", spell_statistic(goal).text);
	put_microseconds(object, "goal_us", goal_is_known(goal) ? (double)goal->latency_ns : 0);
	put_microseconds(object, "measured_us", stats_statistic_ns(judged, goal->percentile));
}

const char *opening_unit_name(enum opening_unit unit)
{
	return unit == OPENING_DEPTH || unit == OPENING_DELAY ? "requests" : "iops";
}

static void put_latency(json_object *object, const struct stats_value *timed)
{
	json_object *latency = json_put_object(object, "latency_us");

	put_microseconds(latency, "mean", stats_mean_ns(timed));
	put_microseconds(latency, "p50", histogram_percentile_ns(timed->latency_histogram, 50));
	put_microseconds(latency, "p99", histogram_percentile_ns(timed->latency_histogram, 99));
}

static void put_traffic(json_object *object, const struct stats_value *all,
			const struct stats_value *timed, double span_s)
{
	json_put_number(object, "iops", ratio((double)all->ios, span_s));
	json_put_count(object, "bytes_per_second", (uint64_t)ratio((double)all->bytes, span_s));
	put_latency(object, timed);
}

static void put_commits(json_object *object, const struct recent *recent, uint64_t from_ns,
			double span_s)
{
	struct stats_value commits = {};

	recent_sum(recent, IO_COMMIT, from_ns, &commits);
	json_put_number(object, "per_second", ratio((double)commits.ios, span_s));
	put_latency(object, &commits);
}

/* For the graphs of `top`: the rate, and the latency that the class's first goal is about. */
static void put_last_second(json_object *object, const struct recent *recent,
			    const struct class_config *class, uint64_t now_ns)
{
	enum io_kind last_covered = class->origin == ORIGIN_READERS ? IO_READ : IO_WRITE;
	double percentile = class->goal_count ? class->goals->percentile : 0;
	struct stats_value sum = {};

	for (enum io_kind kind = IO_READ; kind < IO_KINDS; kind++) {
		recent_sum_last_second(recent, kind, now_ns, &sum);
		if (kind == last_covered)
			put_microseconds(object, "latency_us",
					 stats_statistic_ns(&sum, percentile));
	}
	json_put_count(object, "iops", sum.ios);
	if (!class->goal_count || !class->goals->is_sync)
		return;
	stats_clear(&sum);
	recent_sum_last_second(recent, IO_COMMIT, now_ns, &sum);
	put_microseconds(object, "latency_us", stats_statistic_ns(&sum, percentile));
}

void put_recent(json_object *object, const struct recent *recent, const struct class_config *class,
		uint64_t from_ns, uint64_t now_ns)
{
	double span_s = now_ns > from_ns ? seconds(now_ns - from_ns) : 0;
	struct stats_value reads = {}, writes = {}, all, covered;
	const struct stats_value *timed = class->goal_count ? &covered : &all;

	recent_covered(recent, class, from_ns, &covered);
	recent_sum(recent, IO_READ, from_ns, &reads);
	recent_sum(recent, IO_WRITE, from_ns, &writes);
	recent_sum(recent, IO_WRITEBACK, from_ns, &writes);
	all = reads;
	stats_add(&all, &writes);

	put_traffic(object, &all, timed, span_s);
	put_microseconds(object, "added_delay_us",
			 ratio((double)timed->wait_ns, (double)timed->ios));
	put_traffic(json_put_object(object, "read"), &reads, &reads, span_s);
	put_traffic(json_put_object(object, "write"), &writes, &writes, span_s);
	put_commits(json_put_object(object, "sync"), recent, from_ns, span_s);
	put_last_second(json_put_object(object, "last_second"), recent, class, now_ns);
	json_put_number(object, "discards_per_second", ratio((double)all.discards, span_s));
	json_put_count(object, "untimed_ios", all.untimed_ios);
}

uint64_t traffic_from_ns(const struct snapshot *resource, uint64_t started_ns, uint64_t now_ns)
{
	uint64_t from_ns = governor_shown_from_ns(resource->governor, now_ns);

	return from_ns > started_ns ? from_ns : started_ns;
}

void put_initiators(json_object *array, const struct snapshot *resource, uint64_t now_ns)
{
	for (size_t i = 0; i < resource->initiators->count; i++) {
		const struct initiator *initiator = &resource->initiators->items[i];
		const struct class_config *class =
			&resource->slots->whole->classes[initiator->class_id];
		AUTO_FREE char *label = initiator_label(initiator);
		json_object *object, *volumes;

		if (!initiator->connections)
			continue;
		object = json_push_object(array);
		json_put_text(object, "name", label);
		json_put_text(object, "address", address_show(&initiator->address).text);
		json_put_text(object, "class", class->name);
		json_put_text(object, "protocol", protocol_name(initiator->protocol));
		json_put_count(object, "connections", initiator->connections);
		volumes = json_put_array(object, "volumes");
		for (size_t j = 0; j < initiator->volumes.count; j++)
			json_object_array_add(volumes,
					      json_object_new_string(initiator->volumes.items[j]));
		put_recent(object, &initiator->recent, class,
			   traffic_from_ns(resource, initiator->joined_ns, now_ns), now_ns);
	}
}
