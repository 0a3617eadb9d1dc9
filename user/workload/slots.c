#include "workload/slots.h"

#include "base/memory.h"
#include "config/bands.h"
#include "maps.h"

/* Up to this many pairs of a resource and a class, following them all costs next to nothing. */
#define MAX_UNCROWDED_PAIRS 1024

/* Each change of pods sets every slot up anew, and that may come each second. */
#define MAX_UNCROWDED_PODS 16

static bool is_lasting(const struct class_config *class)
{
	return class->origin == ORIGIN_CONFIGURED || class->origin == ORIGIN_POD;
}

static bool is_crowded(const struct config *config)
{
	size_t pairs = 0, pods = 0;

	for (size_t id = 0; id < config->class_count && pairs <= MAX_UNCROWDED_PAIRS; id++) {
		pairs += is_lasting(&config->classes[id]) ? config->resource_count : 0;
		pods += config->classes[id].origin == ORIGIN_POD;
	}
	return pairs > MAX_UNCROWDED_PAIRS || pods > MAX_UNCROWDED_PODS;
}

bool slots_expects(const struct slots *slots, size_t class_id)
{
	const struct class_config *class = &slots->whole->classes[class_id];

	if (slots->is_crowded && class_id != CLASS_OTHER && !class->resources.count &&
	    is_lasting(class) && class->override_rate.per_second == 0 && !class->override_delay_ns)
		return false;
	return class_applies(class, slots->resource);
}

size_t slots_find(const struct slots *slots, size_t class_id)
{
	for (size_t slot = 0; slot < slots->view.class_count; slot++) {
		if (slots->class_ids[slot] == class_id)
			return slot;
	}
	return NO_SLOT;
}

/* It applies here, so its list of resources has no more to say. */
static void copy_class(struct slots *slots, size_t slot)
{
	slots->view.classes[slot] = slots->whole->classes[slots->class_ids[slot]];
	slots->view.classes[slot].resources = (struct strings){};
}

size_t slots_add(struct slots *slots, size_t class_id)
{
	struct config *view = &slots->view;
	size_t slot = view->class_count;

	slots->class_ids = must_grow(slots->class_ids, slot, sizeof(*slots->class_ids));
	slots->class_ids[slot] = class_id;
	view->classes = must_grow(view->classes, view->class_count++, sizeof(*view->classes));
	copy_class(slots, slot);
	return slot;
}

static void add_band(struct slots *slots, const struct band_config *band)
{
	struct band_config *copy = APPEND(slots->view.bands, slots->view.band_count);

	*copy = *band;
	copy->shares = must_calloc(band->share_count, sizeof(*band->shares));
	for (size_t i = 0; i < band->share_count; i++) {
		size_t class_id = band->shares[i].class_id, slot = slots_find(slots, class_id);

		copy->shares[i] = band->shares[i];
		copy->shares[i].class_id = slot == NO_SLOT ? slots_add(slots, class_id) : slot;
	}
}

void slots_init(struct slots *slots, const struct config *whole,
		const struct resource_config *resource)
{
	*slots = (struct slots){ .whole = whole,
				 .resource = resource,
				 .view = *whole,
				 .is_crowded = is_crowded(whole) };
	slots->view.classes = NULL;
	slots->view.bands = NULL;
	slots->view.class_count = slots->view.band_count = 0;
	for (size_t id = 0; id < whole->class_count; id++) {
		if (slots_expects(slots, id))
			slots_add(slots, id);
	}
	for (size_t i = 0; i < whole->band_count; i++) {
		if (band_applies(&whole->bands[i], resource))
			add_band(slots, &whole->bands[i]);
	}
}

void slots_refresh(struct slots *slots)
{
	for (size_t slot = 0; slot < slots->view.class_count; slot++)
		copy_class(slots, slot);
}

void slots_free(struct slots *slots)
{
	for (size_t i = 0; i < slots->view.band_count; i++)
		free(slots->view.bands[i].shares);
	free(slots->view.bands);
	free(slots->view.classes);
	free(slots->class_ids);
}
