#include "telemetry/counters.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "control/tail.h"

/*
 * A class that has gone may return, so its account is kept until this many more have been opened.
 */
#define SPARE_TOTALS_BY_NAME 1024

const double latency_bounds_s[LATENCY_BOUNDS] = { 0.00005, 0.0001, 0.0002, 0.0005, 0.001, 0.002,
						  0.005,   0.01,   0.02,   0.05,   0.1,	  0.2,
						  0.5,	   1,	   2,	   5,	   10 };

/* No name has a line end in it. */
struct key {
	char text[2 * (MAX_NAME_BYTES + 1)];
};

static struct key key_of(const struct snapshot *resource, size_t class_id)
{
	struct key key;

	text_set(key.text, sizeof(key.text), "%s\n%s", resource->settings->name,
		 resource->config->classes[class_id].name);
	return key;
}

static struct class_counters *look_up(const struct counters *counters, const struct key *key)
{
	void *totals = NULL;

	if (counters->totals_by_name)
		lh_table_lookup_ex(counters->totals_by_name, key->text, &totals);
	return totals;
}

static void free_entry(struct lh_entry *entry)
{
	free(lh_entry_k(entry));
	free(lh_entry_v(entry));
}

static struct class_counters *insert(struct lh_table *totals_by_name, const struct key *key)
{
	struct class_counters *totals = must_calloc(1, sizeof(*totals));

	lh_table_insert(totals_by_name, must_strdup(key->text), totals);
	return totals;
}

/* Keeps the accounts of the classes that there are now. */
static void prune(struct counters *counters)
{
	struct lh_table *kept = lh_kchar_table_new(16, free_entry);

	for (size_t i = 0; i < counters->resources->count; i++) {
		struct snapshot resource = snapshot_of(counters->resources->items[i]);

		for (size_t id = 0; id < resource.config->class_count; id++) {
			struct key key = key_of(&resource, id);
			const struct class_counters *totals = look_up(counters, &key);

			if (totals)
				*insert(kept, &key) = *totals;
		}
	}
	counters_free(counters);
	counters->totals_by_name = kept;
	counters->count_after_pruning = lh_table_length(kept);
}

static struct class_counters *totals_of(struct counters *counters, const struct snapshot *resource,
					size_t class_id)
{
	struct key key = key_of(resource, class_id);
	struct class_counters *totals = look_up(counters, &key);

	if (totals)
		return totals;
	if (!counters->totals_by_name ||
	    lh_table_length(counters->totals_by_name) >
		    2 * counters->count_after_pruning + SPARE_TOTALS_BY_NAME)
		prune(counters);
	return insert(counters->totals_by_name, &key);
}

static void add_latencies(struct latencies *totals, const struct stats_value *timed)
{
	double count = histogram_count_above(timed->latency_histogram, 0);

	totals->count += count;
	totals->sum_s += seconds(timed->latency_ns);
	for (size_t i = 0; i < LATENCY_BOUNDS; i++)
		totals->within[i] +=
			count - histogram_count_above(timed->latency_histogram,
						      latency_bounds_s[i] * NSEC_PER_SEC);
}

static void add_traffic(struct class_counters *totals, const struct stats_value *all,
			const struct stats_value *timed)
{
	totals->ios += (double)all->ios;
	totals->bytes += (double)all->bytes;
	totals->untimed_ios += (double)all->untimed_ios;
	totals->added_delay_s += seconds(timed->wait_ns);
	add_latencies(&totals->timed, timed);
}

void counters_add(struct counters *counters, const struct snapshot *resource)
{
	size_t last_over = CLASS_OTHER;
	bool any_over = false;

	for (size_t id = 0; id < resource->config->class_count; id++) {
		const struct class_config *class = &resource->config->classes[id];
		const struct class_record *record = &resource->records[id];

		if (!record->period || !class_applies(class, resource->settings))
			continue;
		if (record->commits->ios)
			add_latencies(&totals_of(counters, resource, id)->commits, record->commits);
		if (record->period->ios)
			add_traffic(totals_of(counters, resource, id), record->period,
				    class->goal_count ? record->waited : record->period);
	}

	/* A class's time counts once, however many of its goals are broken. */
	for (size_t i = 0; i < governor_goal_count(resource->governor); i++) {
		struct goal_status goal = governor_goal(resource->governor, i, resource->end_ns);

		if (!goal.is_broken || (any_over && goal.class_id == last_over))
			continue;
		totals_of(counters, resource, goal.class_id)->over_goal_s +=
			seconds(resource->duration_ns);
		last_over = goal.class_id;
		any_over = true;
	}
}

const struct class_counters *counters_find(const struct counters *counters,
					   const struct snapshot *resource, size_t class_id)
{
	static const struct class_counters empty;
	struct key key = key_of(resource, class_id);

	return look_up(counters, &key) ?: &empty;
}

void counters_free(struct counters *counters)
{
	if (counters->totals_by_name)
		lh_table_free(counters->totals_by_name);
	counters->totals_by_name = NULL;
}
