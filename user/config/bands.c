#include "config/bands.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "config/keys.h"

#define MAX_BAND_NUMBER 9999

/* Three times 33% is taken for thirds. */
#define ROUNDING 0.0101

const char *band_key_name(size_t key)
{
	static const char *const names[BAND_KEYS] = { "share", "resource", "up_to" };

	return key < BAND_KEYS ? names[key] : NULL;
}

int config_add_band(struct config *config, const char *number, unsigned int line)
{
	size_t parsed;

	if (parse_count(number, 0, MAX_BAND_NUMBER, &parsed))
		return fail(-EINVAL,
			    "a band is named by a number up to %d, as in [band 0], not \"%.64s\"",
			    MAX_BAND_NUMBER, number);
	if (config->band_count == MAX_BANDS)
		return fail(-E2BIG, "more than the limit of %d bands", MAX_BANDS);
	*APPEND(config->bands, config->band_count) =
		(struct band_config){ .number = (unsigned int)parsed, .line = line };
	return 0;
}

void band_free(struct band_config *band)
{
	for (size_t i = 0; i < band->share_count; i++)
		free(band->shares[i].class);
	free(band->shares);
	strings_free(&band->resources);
}

static int add_share(struct band_config *band, const char *class, const char *percentage)
{
	double part;
	int err = parse_percentage(percentage, 0, 1, &part);

	if (err)
		return err;
	for (size_t i = 0; i < band->share_count; i++) {
		if (strcmp(band->shares[i].class, class) == 0)
			return fail(-EINVAL, "\"%.64s\" is listed twice", class);
	}
	if (band->share_count == MAX_VALUES_PER_KEY)
		return fail(-E2BIG, "more than the limit of %d classes in a band",
			    MAX_VALUES_PER_KEY);
	*APPEND(band->shares, band->share_count) =
		(struct band_share){ .class = must_strdup(class), .part = part };
	return 0;
}

/* Each share ends at its percent sign, so a comma before that is a decimal one. */
static int add_shares(struct band_config *band, const char *value)
{
	AUTO_FREE char *copy = must_strdup(value);
	const char *list = unquote(copy);
	int err = 0;

	while (!err && *(list += strspn(list, " \t,"))) {
		const char *quote = strchr("\"'", *list) ? strchr(list + 1, *list) : NULL;
		size_t length = quote ? (size_t)(quote + 1 - list) : strcspn(list, " \t=,");
		const char *number = list + length + strspn(list + length, " \t=");
		const char *end = strchr(number, '%');
		AUTO_FREE char *class = must_format("%.*s", (int)length, list);
		AUTO_FREE char *percentage = NULL;

		if (!end || !strchr("0123456789.-", *number) ||
		    number + strspn(number, "0123456789.,- \t") != end)
			return fail(
				-EINVAL,
				"expected a class and its percentage, as in db 50%%, not \"%.64s\"",
				list);
		percentage = must_format("%.*s", (int)(end + 1 - number), number);
		err = add_share(band, unquote(class), percentage);
		list = end + 1;
	}
	return err;
}

int band_set(struct band_config *band, enum band_key key, const char *value)
{
	switch (key) {
	case BAND_SHARE:
		return add_shares(band, value);
	case BAND_RESOURCE:
		return strings_add_list(&band->resources, value);
	default:
		return parse_rate(value, &band->up_to);
	}
}

bool band_applies(const struct band_config *band, const struct resource_config *resource)
{
	return !band->resources.count || strings_contain(&band->resources, resource->name);
}

double band_whole(const struct band_config *band)
{
	double whole = 0;

	for (size_t i = 0; i < band->share_count; i++)
		whole += band->shares[i].part;
	return whole;
}

struct rate class_entry(const struct config *config, const struct resource_config *resource,
			size_t class_id)
{
	struct rate entry = {};

	for (size_t i = 0; i < config->band_count && config->classes[class_id].min.per_second == 0;
	     i++) {
		const struct band_config *band = &config->bands[i];

		if (!band_applies(band, resource))
			continue;
		for (size_t j = 0; j < band->share_count; j++) {
			if (band->shares[j].class_id == class_id && band->shares[j].part > 0)
				return entry;
		}
		entry = band->up_to.per_second > 0 ? band->up_to
						   : (struct rate){ INFINITY, RATE_IOPS };
	}
	return entry;
}

struct named {
	const char *name;
	size_t id;
};

static int by_name(const void *left, const void *right)
{
	return strcmp(((const struct named *)left)->name, ((const struct named *)right)->name);
}

static int by_number_then_line(const void *left, const void *right)
{
	const struct band_config *a = left, *b = right;

	if (a->number != b->number)
		return a->number > b->number ? 1 : -1;
	return (a->line > b->line) - (a->line < b->line);
}

static int check_band(const struct config *config, struct band_config *band,
		      const struct named *classes)
{
	if (!band->share_count)
		return fail(-EINVAL,
			    "[band %u] has no share; add one like share = db 50%%, batch 50%%",
			    band->number);
	for (size_t i = 0; i < band->share_count; i++) {
		struct named key = { .name = band->shares[i].class };
		const struct named *class =
			bsearch(&key, classes, config->class_count, sizeof(key), by_name);

		if (!class)
			return fail(-EINVAL, "[band %u] names the class \"%.64s\", but %s",
				    band->number, key.name, "no section has that name");
		band->shares[i].class_id = class->id;
	}
	if (fabs(band_whole(band) - 1) > ROUNDING)
		return fail(-EINVAL, "the shares of [band %u] add up to %g%%, not 100%%",
			    band->number, 100 * band_whole(band));
	for (size_t i = 0; i < band->resources.count; i++) {
		if (!config_find_resource(config, band->resources.items[i]))
			return fail(-EINVAL, "[band %u] names the resource \"%.64s\", but %s",
				    band->number, band->resources.items[i],
				    "no section has that name");
	}
	return 0;
}

static int check_follows(const struct band_config *band, const struct band_config *below)
{
	if (band->number == below->number)
		return fail(-EINVAL, "[band %u] is already on line %u", band->number, below->line);
	if (below->up_to.per_second == 0)
		return fail(-EINVAL,
			    "[band %u] follows [band %u], which has no end; give that an up_to",
			    band->number, below->number);
	if (band->up_to.per_second > 0 && band->up_to.unit != below->up_to.unit)
		return fail(-EINVAL, "[band %u] and [band %u] mix IO/s and bytes; keep to one",
			    below->number, band->number);
	if (band->up_to.per_second > 0 && band->up_to.per_second <= below->up_to.per_second)
		return fail(-EINVAL, "[band %u] must end above %s, where [band %u] ends; %s",
			    band->number, spell_rate(&below->up_to).text, below->number,
			    "up_to is the total, not the band's width");
	return 0;
}

static int check_stack(const struct config *config, const struct resource_config *resource,
		       unsigned int *line)
{
	const struct band_config *below = NULL;
	size_t count = 0;

	for (size_t i = 0; i < config->band_count; i++) {
		const struct band_config *band = &config->bands[i];

		if (!band_applies(band, resource))
			continue;
		*line = band->line;
		if (below && check_follows(band, below))
			return -EINVAL;
		if (++count > MAX_BANDS_PER_RESOURCE)
			return fail(-E2BIG, "more than the limit of %d bands on [resource %s]",
				    MAX_BANDS_PER_RESOURCE, resource->name);
		for (size_t j = 0; j < band->share_count; j++) {
			const struct class_config *class =
				&config->classes[band->shares[j].class_id];

			if (!class_applies(class, resource))
				return fail(-EINVAL,
					    "[band %u] covers [resource %s], but [class %s] %s",
					    band->number, resource->name, class->name,
					    "does not; give the band a resource");
		}
		below = band;
	}
	return 0;
}

int bands_validate(struct config *config, unsigned int *line)
{
	AUTO_FREE struct named *classes = must_calloc(config->class_count, sizeof(*classes));
	int err = 0;

	if (!config->band_count)
		return 0;
	for (size_t id = 0; id < config->class_count; id++)
		classes[id] = (struct named){ config->classes[id].name, id };
	qsort(classes, config->class_count, sizeof(*classes), by_name);
	qsort(config->bands, config->band_count, sizeof(*config->bands), by_number_then_line);
	for (size_t i = 0; !err && i < config->band_count; i++) {
		*line = config->bands[i].line;
		err = check_band(config, &config->bands[i], classes);
	}
	for (size_t i = 0; !err && i < config->resource_count; i++)
		err = check_stack(config, &config->resources[i], line);
	return err;
}
