#include "telemetry/episode.h"

#include <math.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/wall_clock.h"
#include "telemetry/history_file.h"
#include "telemetry/neighbours_json.h"
#include "telemetry/traffic.h"

#define SURVEY_NS (1 * NSEC_PER_SEC)

/* Fewer in one short period say little of a rate. */
#define TELLING_IOS 20

/* Beside the heaviest neighbour, one with less than this part of its load has caused nothing. */
#define CAUSE_PART 0.01

/* What the other classes got in the last period. */
static struct usage usage_of_others(const struct snapshot *resource, size_t slot)
{
	struct usage sum = {};

	for (size_t id = 0; id < resource->config->class_count; id++) {
		const struct stats_value *period = resource->records[id].period;

		if (id != slot && period)
			usage_add(&sum, &(struct usage){ .metered_ios = (double)period->ios,
							 .bytes = (double)period->bytes,
							 .wait_ns = (double)period->wait_ns });
	}
	return sum;
}

/* A neighbour that has just started shows only in the period that broke the goal. */
static void note_before(struct episode *episode, const struct snapshot *resource, size_t slot)
{
	struct usage period = usage_of_others(resource, slot);
	double duration_s = seconds(resource->duration_ns);
	struct stats_value second = {};

	for (size_t id = 0; id < resource->config->class_count; id++) {
		for (enum io_kind kind = IO_READ; id != slot && kind < IO_KINDS; kind++)
			recent_sum_last_second(&resource->records[id].recent, kind,
					       resource->end_ns, &second);
	}
	if (period.metered_ios < TELLING_IOS)
		period = (struct usage){};
	episode->before[RATE_IOPS] =
		fmax((double)second.ios, ratio(period.metered_ios, duration_s));
	episode->before[RATE_BYTES] = fmax((double)second.bytes, ratio(period.bytes, duration_s));
}

struct episode *episode_new(const struct snapshot *resource, const struct sufferer *sufferer)
{
	struct episode *episode = must_calloc(1, sizeof(*episode));

	text_set(episode->resource, sizeof(episode->resource), "%s", resource->settings->name);
	text_set(episode->class, sizeof(episode->class), "%s", sufferer->class);
	text_set(episode->host, sizeof(episode->host), "%s", sufferer->host);
	episode->start_wall_ns = wall_clock_ns() - resource->duration_ns;
	episode->start_ns = episode->surveyed_ns = resource->end_ns - resource->duration_ns;
	note_before(episode, resource, sufferer->slot);
	return episode;
}

static void add_suffering(struct episode *episode, const struct snapshot *resource, size_t slot)
{
	const struct class_record *record = &resource->records[slot];
	bool is_over = false;

	episode->goal_count = 0;
	for (size_t i = 0; i < governor_goal_count(resource->governor); i++) {
		struct goal_status status = governor_goal(resource->governor, i, resource->end_ns);
		const struct stats_value *judged =
			status.goal.is_sync ? record->commits : record->waited;
		struct episode_goal *kept;

		if (status.class_id != slot || episode->goal_count == ARRAY_SIZE(episode->goals))
			continue;
		kept = &episode->goals[episode->goal_count++];
		if (kept->goal.is_sync != status.goal.is_sync ||
		    kept->goal.percentile != status.goal.percentile)
			kept->worst_ns = 0;
		kept->goal = status.goal;
		kept->worst_ns = fmax(kept->worst_ns, (double)status.stuck_ns);
		if (judged && judged->ios)
			kept->worst_ns = fmax(kept->worst_ns,
					      stats_statistic_ns(judged, status.goal.percentile));
		is_over |= status.is_broken;
	}
	episode->over_goal_s += is_over ? seconds(resource->duration_ns) : 0;
	if (!record->period)
		return;
	stats_add(&episode->waited, record->waited);
	stats_add(&episode->commits, record->commits);
}

/* A period passed under the decision before it. */
static void add_action(struct episode *episode, const struct snapshot *resource, size_t slot)
{
	const struct decision *decision = resource->decision;

	if (episode->is_slowing) {
		struct usage others = usage_of_others(resource, slot);

		usage_add(&episode->slowed, &others);
		episode->slowed_s += seconds(resource->duration_ns);
	}
	episode->gate = resource->gate;
	episode->is_slowing = resource->state == STATE_HOLDING ||
			      (governor_slows(resource->governor) && !resource->gate_fails);
	if (!episode->is_slowing || decision->opening == 0)
		return;
	if (episode->least_opening == 0 || decision->unit != episode->opening_unit ||
	    decision->opening < episode->least_opening)
		episode->least_opening = decision->opening;
	episode->opening_unit = decision->unit;
}

void episode_add(struct episode *episode, const struct snapshot *resource,
		 const struct sufferer *sufferer)
{
	episode->end_ns = resource->end_ns;
	episode->state_s[sufferer->state] += seconds(resource->duration_ns);
	if (sufferer->slot != NO_SLOT)
		add_suffering(episode, resource, sufferer->slot);
	add_action(episode, resource, sufferer->slot);
}

static struct neighbour scaled(struct neighbour neighbour, double factor)
{
	neighbour.iops *= factor;
	neighbour.bytes_per_second *= factor;
	return neighbour;
}

static void add_sighting(struct neighbours *sums, const struct neighbour *seen, double span_s)
{
	struct neighbour sum = scaled(*seen, span_s);

	neighbours_add(sums, &sum);
}

void episode_survey(struct episode *episode, const struct resource *resource,
		    const struct sufferer *sufferer)
{
	uint64_t now_ns = episode->end_ns, span_ns = now_ns - episode->surveyed_ns;
	double span_s = seconds(span_ns < SURVEY_NS ? span_ns : SURVEY_NS);
	char *reason = episode->reasons[sufferer->state];
	struct neighbours seen;
	struct neighbour own;

	if (*reason && span_ns < SURVEY_NS)
		return;
	snapshot_explain(resource, now_ns, false, reason, sizeof(*episode->reasons));
	episode->surveyed_ns = now_ns;
	episode->surveyed_s += span_s;
	neighbours_of(resource, sufferer->slot, now_ns, &seen);

	/* Or a heavy newcomer would never outweigh what light ones have summed up for hours. */
	if (seen.count)
		neighbours_make_room(&episode->neighbours, seen.items);
	for (size_t i = 0; i < seen.count; i++)
		add_sighting(&episode->neighbours, &seen.items[i], span_s);

	/* While the goal holds, a class that has most of the load has only been served well. */
	if (sufferer->state > STATE_HOLDING &&
	    neighbours_find_own(resource, sufferer->slot, now_ns, &own))
		add_sighting(&episode->own, &own, span_s);
}

static enum state longest_state(const struct episode *episode)
{
	enum state longest = STATE_HOLDING;

	for (enum state state = STATE_HOLDING; state < STATES; state++)
		longest = episode->state_s[state] >= episode->state_s[longest] ? state : longest;
	return longest;
}

static void put_suffering(json_object *record, const struct episode *episode)
{
	json_object *goals = json_put_array(record, "goals");

	for (size_t i = 0; i < episode->goal_count; i++) {
		const struct goal *goal = &episode->goals[i].goal;
		json_object *entry = json_push_object(goals);

		put_goal(entry, goal, goal->is_sync ? &episode->commits : &episode->waited);
		put_microseconds(entry, "worst_us", episode->goals[i].worst_ns);
	}
	json_put_number(record, "over_goal_s", episode->over_goal_s);
}

static void put_causes(json_object *record, const struct episode *episode)
{
	const struct neighbour *heaviest = episode->neighbours.items, *own = episode->own.items;
	json_object *list = json_put_array(record, "neighbours");
	double per_second = ratio(1, episode->surveyed_s), all_weight = 0;
	struct neighbour mean;

	for (size_t i = 0; i < episode->neighbours.count; i++) {
		mean = scaled(heaviest[i], per_second);
		all_weight += neighbour_weight(&heaviest[i]);
		if (neighbour_weight(&heaviest[i]) >= CAUSE_PART * neighbour_weight(heaviest))
			put_neighbour(json_push_object(list), &mean, true);
	}
	mean = scaled(*own, per_second);
	if (neighbour_weight(own) > all_weight)
		put_neighbour(json_put_object(record, "own_load"), &mean, true);
}

static void put_action(json_object *record, const struct episode *episode)
{
	json_object *action = json_put_object(record, "action");
	json_object *cost = json_put_object(record, "cost");
	bool has_slowed = episode->slowed_s > 0;

	json_put_text(action, "gate", gate_name(episode->gate));
	json_put_number(action, "slowed_s", episode->slowed_s);
	json_put_number(action, "least_opening", episode->least_opening);
	json_put_text(action, "opening_unit",
		      episode->least_opening > 0 ? opening_unit_name(episode->opening_unit) : "");

	json_put_number(cost, "iops", ratio(episode->slowed.metered_ios, episode->slowed_s));
	json_put_count(cost, "bytes_per_second",
		       (uint64_t)ratio(episode->slowed.bytes, episode->slowed_s));
	json_put_number(cost, "iops_before", has_slowed ? episode->before[RATE_IOPS] : 0);
	json_put_count(cost, "bytes_per_second_before",
		       has_slowed ? (uint64_t)episode->before[RATE_BYTES] : 0);
	put_microseconds(cost, "added_delay_us",
			 ratio(episode->slowed.wait_ns, episode->slowed.metered_ios));
}

json_object *episode_json(const struct episode *episode, const char *ending)
{
	json_object *record = json_object_new_object(), *states;
	enum state longest = longest_state(episode);

	json_put_count(record, "version", HISTORY_VERSION);
	json_put_text(record, "start", timestamp_of(episode->start_wall_ns).text);
	json_put_number(record, "duration_s", seconds(episode->end_ns - episode->start_ns));
	json_put_text(record, "resource", episode->resource);
	json_put_text(record, "class", episode->class);
	if (*episode->host)
		json_put_text(record, "host", episode->host);
	json_put_text(record, "ending", ending);
	json_put_text(record, "state", state_name(longest));
	json_put_printable(record, "reason", episode->reasons[longest]);
	states = json_put_object(record, "states_s");
	for (enum state state = STATE_HOLDING; state < STATES; state++)
		json_put_number(states, state_name(state), episode->state_s[state]);
	put_suffering(record, episode);
	put_causes(record, episode);
	put_action(record, episode);
	return record;
}
