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

static int add_share(struct band_config *band, const char *class, const char *percentage)
{
	double part;
	int err = parse_percentage(percentage, 0, 1, &part);

	if (err)
		return err;
	for (size_t i = 0; i < band->share_count; i++) {
		if (strcmp(band->shares[i].class, class) == 0)
			return fail(-EINVAL, "\"%.64s\" is listed twice; keep one", class);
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
		size_t length = quoted_length(list) ?: strcspn(list, " \t=,");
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

bool band_serves(const struct band_config *band, size_t class_id)
{
	for (size_t i = 0; i < band->share_count; i++) {
		if (band->shares[i].class_id == class_id)
			return band->shares[i].part > 0;
	}
	return false;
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
		if (band_serves(band, class_id))
			return entry;
		entry = band->up_to.per_second > 0 ? band->up_to
						   : (struct rate){ INFINITY, RATE_IOPS };
	}
	return entry;
}

static int by_number_then_line(const void *left, const void *right)
{
	const struct band_config *a = left, *b = right;

	if (a->number != b->number)
		return a->number > b->number ? 1 : -1;
	return (a->line > b->line) - (a->line < b->line);
}

void bands_sort(struct config *config)
{
	if (config->band_count)
		qsort(config->bands, config->band_count, sizeof(*config->bands),
		      by_number_then_line);
}

static int check_shares(const struct band_config *band)
{
	if (!band->share_count)
		return fail(-EINVAL,
			    "[band %u] has no share; add one like share = db 50%%, batch 50%%",
			    band->number);
	if (fabs(band_whole(band) - 1) > ROUNDING)
		return fail(-EINVAL, "the shares of [band %u] add up to %g%%, not 100%%",
			    band->number, 100 * band_whole(band));
	return 0;
}

static int check_follows(const struct band_config *band, const struct band_config *below)
{
	if (band->number == below->number)
		return fail(-EINVAL, "[band %u] is already on line %u; renumber one", band->number,
			    below->line);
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

/* A resource's bands so far. */
struct stack {
	const struct band_config *top;
	size_t height;
};

static int push(struct stack *stack, const struct band_config *band, const char *resource)
{
	if (stack->top && check_follows(band, stack->top))
		return -EINVAL;
	if (++stack->height > MAX_BANDS_PER_RESOURCE)
		return fail(-E2BIG, "more than the limit of %d bands on [resource %s]",
			    MAX_BANDS_PER_RESOURCE, resource);
	stack->top = band;
	return 0;
}

/* The band is the top of each of its resources' stacks. */
static int check_covered(const struct config *config, const struct stack *stacks,
			 const struct band_config *band, const struct scope *band_scope,
			 const struct class_config *class, const struct scope *class_scope)
{
	size_t covered = 0;

	for (size_t i = 0; i < class_scope->count; i++)
		covered += stacks[class_scope->resources[i]].top == band;
	if (!class_scope->count || covered == scope_size(band_scope, config))
		return 0;
	for (size_t i = 0;; i++) {
		const struct resource_config *resource =
			&config->resources[scope_at(band_scope, i)];

		if (!class_applies(class, resource))
			return fail(-EINVAL, "[band %u] covers [resource %s], but [class %s] %s",
				    band->number, resource->name, class->name,
				    "does not; give the band a resource");
	}
}

int bands_validate(const struct config *config, const struct references *references,
		   unsigned int *line)
{
	AUTO_FREE struct stack *stacks = must_calloc(config->resource_count, sizeof(*stacks));
	int err = 0;

	for (size_t i = 0; !err && i < config->band_count; i++) {
		const struct band_config *band = &config->bands[i];
		const struct scope *scope = &references->of_band[i];

		*line = band->line;
		err = check_shares(band);
		for (size_t j = 0; !err && j < scope_size(scope, config); j++)
			err = push(&stacks[scope_at(scope, j)], band,
				   config->resources[scope_at(scope, j)].name);
		for (size_t j = 0; !err && j < band->share_count; j++) {
			size_t id = band->shares[j].class_id;

			err = check_covered(config, stacks, band, scope, &config->classes[id],
					    &references->of_class[id]);
		}
	}
	return err;
}
