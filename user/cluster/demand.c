#include "cluster/demand.h"

#include <string.h>

static bool rates_equal(struct rate a, struct rate b)
{
	return a.per_second == b.per_second && (a.unit == b.unit || a.per_second == 0);
}

static bool terms_equal(const struct terms *a, const struct terms *b)
{
	return a->weight == b->weight && rates_equal(a->min, b->min) && rates_equal(a->max, b->max);
}

static size_t index_of(const struct demands *demands, const char *class)
{
	size_t index = 0;

	while (index < demands->count && strcmp(demands->items[index].class, class) != 0)
		index++;
	return index;
}

const struct demand *demands_find(const struct demands *demands, const char *class)
{
	size_t index = index_of(demands, class);

	return index < demands->count ? &demands->items[index] : NULL;
}

static struct demand *place_of(struct demands *demands, const struct demand *demand)
{
	size_t index = index_of(demands, demand->class);

	if (index == demands->count) {
		demands->items[demands->count++] = (struct demand){ .terms = demand->terms };
		memcpy(demands->items[index].class, demand->class, sizeof(demand->class));
	}
	return &demands->items[index];
}

static bool has_room_for(const struct demands *demands, const char *class)
{
	return demands->count < MAX_SHARED_CLASSES - 1 || strcmp(class, "other") == 0 ||
	       demands_find(demands, class) ||
	       (demands->count < MAX_SHARED_CLASSES && demands_find(demands, "other"));
}

void demands_add(struct demands *demands, const struct demand *demand)
{
	static const struct demand other = { .class = "other" };
	bool fits = has_room_for(demands, demand->class);
	struct demand *sum = place_of(demands, fits ? demand : &other);

	demands->is_folded |= !fits;
	if (fits) {
		sum->is_disputed |= !terms_equal(&sum->terms, &demand->terms);
		sum->terms.has_goal |= demand->terms.has_goal;
	}
	usage_add(&sum->per_second, &demand->per_second);
	sum->busy_hosts += demand->busy_hosts;
	sum->hungry_hosts += demand->hungry_hosts;
	for (size_t unit = 0; unit < RATE_UNITS; unit++)
		sum->modest_use[unit] += demand->modest_use[unit];
}

struct usage demands_total(const struct demands *demands)
{
	struct usage total = {};

	for (size_t i = 0; i < demands->count; i++)
		usage_add(&total, &demands->items[i].per_second);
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
