#include "resource/neighbours.h"

#include <math.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "resource/internal.h"
#include "workload/display_name.h"

/* As long as BPF counts the cgroups for, on average. */
#define INITIATOR_SPAN_S 3

/* A target that matters is among so many of the heaviest cgroups. */
#define TARGET_RANKS 16

/* What is wanted of a resource's load. */
struct survey {
	const struct resource *resource;
	uint64_t now_ns;
	size_t class_id;  /* in the whole configuration */
	bool wants_class; /* or else all the others */
	bool has_initiators;

	struct neighbours *found;
	double wanted_weight, all_weight;
};

/* The count, if it is not among them. */
static size_t index_of(const struct neighbours *neighbours, const struct neighbour *wanted)
{
	size_t at = 0;

	for (const struct neighbour *item = neighbours->items; at < neighbours->count;
	     item++, at++) {
		if (strcmp(item->cgroup, wanted->cgroup) == 0 &&
		    strcmp(item->name, wanted->name) == 0 &&
		    strcmp(item->address, wanted->address) == 0)
			break;
	}
	return at;
}

void neighbours_make_room(struct neighbours *neighbours, const struct neighbour *neighbour)
{
	neighbours->count -= index_of(neighbours, neighbour) == MAX_NEIGHBOURS;
}

void neighbours_add(struct neighbours *neighbours, const struct neighbour *neighbour)
{
	struct neighbour *items = neighbours->items, sum = *neighbour;
	size_t at = index_of(neighbours, neighbour);

	sum.processes_weight = sum.processes.count ? neighbour_weight(&sum) : 0;
	if (at < neighbours->count) {
		if (items[at].processes_weight > sum.processes_weight) {
			sum.processes = items[at].processes;
			sum.processes_weight = items[at].processes_weight;
		}
		sum.iops += items[at].iops;
		sum.bytes_per_second += items[at].bytes_per_second;
	} else if (at < MAX_NEIGHBOURS) {
		neighbours->count++;
	} else if (neighbour_weight(&items[--at]) >= neighbour_weight(&sum)) {
		return;
	}
	for (; at && neighbour_weight(&items[at - 1]) < neighbour_weight(&sum); at--)
		items[at] = items[at - 1];
	items[at] = sum;
}

/* Counts a load, and returns whether it is worth naming. */
static bool weigh(struct survey *survey, size_t class_id, double weight)
{
	const struct neighbours *found = survey->found;

	survey->all_weight += weight;
	if ((class_id == survey->class_id) != survey->wants_class)
		return false;
	survey->wanted_weight += weight;
	return found->count < MAX_NEIGHBOURS ||
	       weight > neighbour_weight(&found->items[MAX_NEIGHBOURS - 1]);
}

static void add(struct survey *survey, struct neighbour *neighbour, size_t class_id)
{
	const struct config *whole = survey->resource->membership.slots.whole;

	text_set(neighbour->class, sizeof(neighbour->class), "%s",
		 whole->classes[class_id < whole->class_count ? class_id : CLASS_OTHER].name);
	neighbours_add(survey->found, neighbour);
}

static void survey_initiator(struct survey *survey, const struct initiator *initiator)
{
	uint64_t second = survey->now_ns / NSEC_PER_SEC;
	uint64_t from_ns =
		second > INITIATOR_SPAN_S ? (second - INITIATOR_SPAN_S) * NSEC_PER_SEC : 0;
	double span_s = fmax(
		seconds(survey->now_ns) - fmax(seconds(from_ns), seconds(initiator->joined_ns)), 1);
	struct neighbour neighbour = {};
	AUTO_FREE char *label = NULL;
	struct stats_value sum = {};

	for (enum io_kind kind = IO_READ; kind < WIRE_KINDS; kind++)
		recent_sum(&initiator->recent, kind, from_ns, &sum);
	neighbour.iops = (double)sum.ios / span_s;
	neighbour.bytes_per_second = (double)sum.bytes / span_s;
	survey->has_initiators |= sum.ios > 0;
	if (!sum.ios || !weigh(survey, initiator->class_id, neighbour_weight(&neighbour)))
		return;
	label = initiator_label(initiator);
	text_set(neighbour.name, sizeof(neighbour.name), "%s", label);
	text_set(neighbour.address, sizeof(neighbour.address), "%s",
		 address_show(&initiator->address).text);
	add(survey, &neighbour, initiator->class_id);
}

/* A target sends its initiators' I/O from kernel threads or from tgtd. It must not count twice. */
static bool is_target(const struct neighbour *neighbour)
{
	return strcmp(neighbour->cgroup, "/") == 0 ||
	       strcmp(neighbour->processes.names[0], "tgtd") == 0;
}

/* Returns false if BPF has forgotten the cgroup. */
static bool describe(const struct survey *survey, const struct cgroup_rate *rate,
		     struct neighbour *neighbour)
{
	const struct cgroup_index *index = survey->resource->membership.cgroup_index;
	AUTO_FREE char *path = NULL;
	AUTO_FREE char *name = NULL;

	*neighbour = (struct neighbour){ .iops = rate->iops,
					 .bytes_per_second = rate->bytes_per_second };
	path = cgroup_loads_describe(survey->resource->source.probe->cgroup_loads, &rate->key,
				     survey->now_ns, &neighbour->processes);
	if (!path)
		return false;
	name = cgroup_display_name(path, index ? index->hierarchy->names : NULL);
	text_set(neighbour->cgroup, sizeof(neighbour->cgroup), "%s", path);
	text_set(neighbour->name, sizeof(neighbour->name), "%s", name);
	return true;
}

static void survey_cgroups(struct survey *survey)
{
	const struct source *source = &survey->resource->source;
	struct neighbour neighbour;
	size_t count;
	const struct cgroup_rate *rates = cgroup_loads_rank(
		source->probe->cgroup_loads, source->resource_id, survey->now_ns, &count);

	for (size_t i = 0; i < count; i++) {
		const struct cgroup_rate *rate = &rates[i];

		if (survey->has_initiators && i < TARGET_RANKS &&
		    describe(survey, rate, &neighbour) && is_target(&neighbour))
			continue;
		if (weigh(survey, rate->class_id,
			  load_weight(rate->iops, rate->bytes_per_second)) &&
		    describe(survey, rate, &neighbour))
			add(survey, &neighbour, rate->class_id);
	}
}

static struct survey take_survey(const struct resource *resource, size_t slot, bool wants_class,
				 uint64_t now_ns, struct neighbours *found)
{
	const struct initiator_table *initiators = &resource->source.initiators;
	struct survey survey = {
		.resource = resource,
		.now_ns = now_ns,
		.class_id = slot == NO_SLOT ? SIZE_MAX : resource->membership.slots.class_ids[slot],
		.wants_class = wants_class,
		.found = found,
	};

	found->count = 0;
	for (size_t i = 0; i < initiators->count; i++) {
		if (!initiators->items[i].is_server)
			survey_initiator(&survey, &initiators->items[i]);
	}
	if (resource->source.probe)
		survey_cgroups(&survey);
	return survey;
}

void neighbours_of(const struct resource *resource, size_t slot, uint64_t now_ns,
		   struct neighbours *neighbours)
{
	take_survey(resource, slot, false, now_ns, neighbours);
}

void neighbours_on(const struct resource *resource, uint64_t now_ns, struct neighbours *neighbours)
{
	size_t protected = NO_SLOT, count = 0;

	for (size_t slot = 0; slot < resource->config->class_count; slot++) {
		const struct class_config *class = &resource->config->classes[slot];

		if (class->goal_count && class_applies(class, resource->settings))
		protected = count++ ? NO_SLOT : slot;
	}
	neighbours_of(resource, protected, now_ns, neighbours);
}

bool neighbours_find_own(const struct resource *resource, size_t slot, uint64_t now_ns,
			 struct neighbour *own)
{
	struct neighbours found;
	struct survey survey = take_survey(resource, slot, true, now_ns, &found);

	if (!found.count || 2 * survey.wanted_weight <= survey.all_weight)
		return false;
	*own = found.items[0];
	return true;
}
