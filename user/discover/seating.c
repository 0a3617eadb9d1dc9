#include "discover/seating.h"

#include "base/memory.h"
#include "config/bands.h"
#include "maps.h"

/* Up to this many pairs of a resource and a class, following them all costs next to nothing. */
#define MAX_UNCROWDED_PAIRS 1024

static bool is_crowded(const struct config *config)
{
	size_t pairs = 0;

	for (size_t id = 0; id < config->class_count && pairs <= MAX_UNCROWDED_PAIRS; id++)
		pairs += config->classes[id].origin == ORIGIN_CONFIGURED ? config->resource_count
									 : 0;
	return pairs > MAX_UNCROWDED_PAIRS;
}

bool seating_expects(const struct seating *seating, size_t class_id)
{
	const struct class_config *class = &seating->whole->classes[class_id];

	if (seating->is_crowded && class_id != CLASS_OTHER && !class->resources.count &&
	    class->origin == ORIGIN_CONFIGURED && class->manual_rate.per_second == 0 &&
	    !class->manual_delay_ns)
		return false;
	return class_applies(class, seating->resource);
}

size_t seating_find(const struct seating *seating, size_t class_id)
{
	for (size_t seat = 0; seat < seating->view.class_count; seat++) {
		if (seating->class_ids[seat] == class_id)
			return seat;
	}
	return NO_SEAT;
}

/* It applies here, so its list of resources has no more to say. */
static void copy_class(struct seating *seating, size_t seat)
{
	seating->view.classes[seat] = seating->whole->classes[seating->class_ids[seat]];
	seating->view.classes[seat].resources = (struct strings){};
}

size_t seating_add(struct seating *seating, size_t class_id)
{
	struct config *view = &seating->view;
	size_t seat = view->class_count;

	seating->class_ids = must_grow(seating->class_ids, seat, sizeof(*seating->class_ids));
	seating->class_ids[seat] = class_id;
	view->classes = must_grow(view->classes, view->class_count++, sizeof(*view->classes));
	copy_class(seating, seat);
	return seat;
}

static void add_band(struct seating *seating, const struct band_config *band)
{
	struct band_config *copy = APPEND(seating->view.bands, seating->view.band_count);

	*copy = *band;
	copy->shares = must_calloc(band->share_count, sizeof(*band->shares));
	for (size_t i = 0; i < band->share_count; i++) {
		size_t class_id = band->shares[i].class_id, seat = seating_find(seating, class_id);

		copy->shares[i] = band->shares[i];
		copy->shares[i].class_id = seat == NO_SEAT ? seating_add(seating, class_id) : seat;
	}
}

void seating_init(struct seating *seating, const struct config *whole,
		  const struct resource_config *resource)
{
	*seating = (struct seating){ .whole = whole,
				     .resource = resource,
				     .view = *whole,
				     .is_crowded = is_crowded(whole) };
	seating->view.classes = NULL;
	seating->view.bands = NULL;
	seating->view.class_count = seating->view.band_count = 0;
	for (size_t id = 0; id < whole->class_count; id++) {
		if (seating_expects(seating, id))
			seating_add(seating, id);
	}
	for (size_t i = 0; i < whole->band_count; i++) {
		if (band_applies(&whole->bands[i], resource))
			add_band(seating, &whole->bands[i]);
	}
}

void seating_refresh(struct seating *seating)
{
	for (size_t seat = 0; seat < seating->view.class_count; seat++)
		copy_class(seating, seat);
}

void seating_free(struct seating *seating)
{
	for (size_t i = 0; i < seating->view.band_count; i++)
		free(seating->view.bands[i].shares);
	free(seating->view.bands);
	free(seating->view.classes);
	free(seating->class_ids);
}
