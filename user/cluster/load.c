#include "cluster/load.h"

#include <string.h>

static bool rates_equal(struct rate a, struct rate b)
{
	return a.per_second == b.per_second && (a.unit == b.unit || a.per_second == 0);
}

static bool terms_equal(const struct terms *a, const struct terms *b)
{
	return a->weight == b->weight && rates_equal(a->min, b->min) && rates_equal(a->max, b->max);
}

static size_t index_of(const struct class_loads *class_loads, const char *class)
{
	size_t index = 0;

	while (index < class_loads->count && strcmp(class_loads->items[index].class, class) != 0)
		index++;
	return index;
}

const struct class_load *class_loads_find(const struct class_loads *class_loads, const char *class)
{
	size_t index = index_of(class_loads, class);

	return index < class_loads->count ? &class_loads->items[index] : NULL;
}

static struct class_load *place_of(struct class_loads *class_loads,
				   const struct class_load *class_load)
{
	size_t index = index_of(class_loads, class_load->class);

	if (index == class_loads->count) {
		class_loads->items[class_loads->count++] =
			(struct class_load){ .terms = class_load->terms };
		memcpy(class_loads->items[index].class, class_load->class,
		       sizeof(class_load->class));
	}
	return &class_loads->items[index];
}

static bool has_room_for(const struct class_loads *class_loads, const char *class)
{
	return class_loads->count < MAX_SHARED_CLASSES - 1 || strcmp(class, "other") == 0 ||
	       class_loads_find(class_loads, class) ||
	       (class_loads->count < MAX_SHARED_CLASSES && class_loads_find(class_loads, "other"));
}

void class_loads_add(struct class_loads *class_loads, const struct class_load *class_load)
{
	static const struct class_load other = { .class = "other" };
	bool fits = has_room_for(class_loads, class_load->class);
	struct class_load *sum = place_of(class_loads, fits ? class_load : &other);

	class_loads->is_folded |= !fits;
	if (fits) {
		sum->is_disputed |= !terms_equal(&sum->terms, &class_load->terms);
		sum->terms.has_goal |= class_load->terms.has_goal;
	}
	usage_add(&sum->per_second, &class_load->per_second);
	sum->busy_hosts += class_load->busy_hosts;
	sum->hungry_hosts += class_load->hungry_hosts;
	for (size_t unit = 0; unit < RATE_UNITS; unit++)
		sum->modest_use[unit] += class_load->modest_use[unit];
}

struct usage class_loads_total(const struct class_loads *class_loads)
{
	struct usage total = {};

	for (size_t i = 0; i < class_loads->count; i++)
		usage_add(&total, &class_loads->items[i].per_second);
	return total;
}

struct usage usage_scaled(const struct usage *usage, double factor)
{
	return (struct usage){
		.requests = factor * usage->requests,
		.metered_ios = factor * usage->metered_ios,
		.bytes = factor * usage->bytes,
		.device_ns = factor * usage->device_ns,
		.wait_ns = factor * usage->wait_ns,
		.latency_ns = factor * usage->latency_ns,
	};
}
