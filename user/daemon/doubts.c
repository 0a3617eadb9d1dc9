#include "daemon/doubts.h"

#include <string.h>

#include "base/memory.h"
#include "base/text.h"
#include "discover/lookalike.h"
#include "discover/usage.h"

/* The loop reads these files itself, for whoever asks for the status. */
#define MAX_CGROUPS_READ 64

/* A workload reads its program from one disk and its data from another, so a few I/Os say nothing.
 */
#define FEWEST_STRAY_IOS 20
#define STRAY_FACTOR 10

struct inquiry {
	const struct resource *resources;
	size_t count;
	const struct census *census;
	uint64_t now_ns;
	size_t suggestions;
	size_t cgroups_read;
};

static bool has_recent_io(const struct resource *resource, size_t class_id, uint64_t now_ns)
{
	size_t seat = seating_find(&resource->seating, class_id);
	uint64_t window_ns = SHOWN_SECONDS * NSEC_PER_SEC;
	struct stats_value sum = {};

	for (enum io_kind kind = 0; seat != NO_SEAT && kind < IO_KINDS; kind++)
		recent_sum(&resource->source.records[seat].recent, kind,
			   now_ns > window_ns ? now_ns - window_ns : 0, &sum);
	return sum.ios;
}

/* Whether all of the class's resources are disks that are there, and that it has not used lately.
 */
static bool is_silent(const struct inquiry *inquiry, size_t class_id)
{
	const struct class_config *class = &inquiry->census->config->classes[class_id];

	for (size_t i = 0; i < inquiry->count; i++) {
		const struct resource *resource = &inquiry->resources[i];

		if (class_applies(class, resource->settings) &&
		    (!resource->storage.count ||
		     has_recent_io(resource, class_id, inquiry->now_ns)))
			return false;
	}
	return true;
}

static bool is_covered(const struct inquiry *inquiry, const struct class_config *class,
		       const char *number_text)
{
	for (size_t i = 0; i < inquiry->count; i++) {
		const struct resource *resource = &inquiry->resources[i];

		for (size_t j = 0; j < resource->storage.count; j++) {
			if (strcmp(resource->storage.devices[j].number_text, number_text) == 0 &&
			    class_applies(class, resource->settings))
				return true;
		}
	}
	return false;
}

static char *doubt_disks(struct inquiry *inquiry, size_t class_id)
{
	const struct class_config *class = &inquiry->census->config->classes[class_id];
	const struct tree *tree = &inquiry->census->tree;
	struct device_usage busiest = {};
	AUTO_FREE char *folder = NULL;
	AUTO_FREE char *real = NULL;
	struct usages usages = {};
	uint64_t covered_ios = 0;

	if (inquiry->cgroups_read >= MAX_CGROUPS_READ || !is_silent(inquiry, class_id))
		return NULL;
	for (size_t i = 1; i < tree->count && inquiry->cgroups_read < MAX_CGROUPS_READ; i++) {
		const struct member *member = &tree->members[i];

		if (member->class_id != class_id ||
		    tree->members[member->parent].class_id == class_id)
			continue;
		usages_add(&usages, inquiry->census->hierarchy, member->folder);
		inquiry->cgroups_read++;
	}
	for (size_t i = 0; i < usages.count; i++) {
		if (is_covered(inquiry, class, usages.items[i].number_text))
			covered_ios += usages.items[i].ios;
		else if (usages.items[i].ios > busiest.ios)
			busiest = usages.items[i];
	}
	free(usages.items);
	if (busiest.ios < FEWEST_STRAY_IOS || busiest.ios < STRAY_FACTOR * covered_ios)
		return NULL;
	folder = must_format("/sys/dev/block/%s", busiest.number_text);
	real = realpath(folder, NULL);
	if (!real)
		return NULL;
	return must_format("its I/O goes to another disk (did you mean the device /dev%s?)",
			   strrchr(real, '/'));
}

static char *doubt_initiators(const struct inquiry *inquiry, size_t class_id)
{
	const char *wanted = inquiry->census->config->classes[class_id].initiators.items[0];
	AUTO_FREE char *nearest = NULL;
	size_t nearest_distance = SIZE_MAX;

	for (size_t i = 0; i < inquiry->count; i++) {
		const struct roster *roster = &inquiry->resources[i].source.roster;

		for (size_t j = 0; j < roster->count; j++) {
			const struct initiator *initiator = &roster->items[j];
			AUTO_FREE char *label =
				strchr(wanted, '-')
					? initiator_label(initiator)
					: must_strdup(address_show(&initiator->address).text);

			if (initiator_closeness(initiator, wanted) > 0 ||
			    initiator->class_id == class_id)
				return NULL;
			if (initiator->class_id != CLASS_OTHER ||
			    text_distance(wanted, label) >= nearest_distance)
				continue;
			nearest_distance = text_distance(wanted, label);
			free(nearest);
			nearest = must_strdup(label);
		}
	}
	if (nearest)
		return must_format("no initiator matches %s yet (did you mean %s?)", wanted,
				   nearest);
	return must_format("no initiator matches %s yet", wanted);
}

static char *doubt_class(struct inquiry *inquiry, size_t class_id, bool has_cgroup)
{
	const struct class_config *class = &inquiry->census->config->classes[class_id];

	if (has_cgroup)
		return doubt_disks(inquiry, class_id);
	if (class->initiators.count)
		return doubt_initiators(inquiry, class_id);
	if (class->cgroups.count || class->units.count)
		return lookalike_describe(inquiry->census->hierarchy, class,
					  inquiry->suggestions++ < MAX_SUGGESTIONS);
	return NULL;
}

void doubts_put(json_object *array, const struct resource *resources, size_t count, uint64_t now_ns)
{
	const struct census *census = resources->census;
	struct inquiry inquiry = { resources, count, census, .now_ns = now_ns };
	AUTO_FREE bool *present = classes_present(census->hierarchy, census->config);

	for (size_t id = CLASS_OTHER + 1; id < census->config->class_count; id++) {
		AUTO_FREE char *text = doubt_class(&inquiry, id, present[id]);
		json_object *warning = text ? json_push_object(array) : NULL;

		if (!warning)
			continue;
		json_put_text(warning, "class", census->config->classes[id].name);
		json_put_text(warning, "text", text);
	}
}
