#include "config/references.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

/* As many as one line of a message can hold. */
#define MAX_NAMES_SHOWN 6

struct section {
	const char *name;
	size_t index;
	unsigned int line;
};

/* The sections of one kind, by name. */
struct directory {
	const char *kind;
	struct section *sections;
	size_t count;
};

static int by_name(const void *left, const void *right)
{
	return strcmp(((const struct section *)left)->name, ((const struct section *)right)->name);
}

static int by_name_then_index(const void *left, const void *right)
{
	const struct section *a = left, *b = right;

	return by_name(a, b) ?: (a->index > b->index) - (a->index < b->index);
}

static int sort(const struct directory *directory, unsigned int *line)
{
	struct section *sections = directory->sections;

	qsort(sections, directory->count, sizeof(*sections), by_name_then_index);
	for (size_t i = 1; i < directory->count; i++) {
		if (by_name(&sections[i - 1], &sections[i]))
			continue;
		*line = sections[i].line;
		return fail(-EINVAL, "[%s %s] is already on line %u; merge the two, or rename one",
			    directory->kind, sections[i].name, sections[i - 1].line);
	}
	return 0;
}

/* The failure's message goes on from the name of the section that refers. */
static int look_up(const struct directory *directory, const char *name, size_t *index)
{
	const struct section *found =
		bsearch(&(struct section){ .name = name }, directory->sections, directory->count,
			sizeof(*found), by_name);
	char names[MAX_NAMES_SHOWN * (MAX_NAME_BYTES + sizeof(", "))] = "";
	const char *hint = "";

	if (found) {
		*index = found->index;
		return 0;
	}
	for (size_t i = 0; i < directory->count && i < MAX_NAMES_SHOWN; i++)
		text_append(names, sizeof(names), "%s%s", i ? ", " : "",
			    directory->sections[i].name);
	for (const char *at = name; *at; at++)
		hint = isascii(*at) ? hint : " (copy it, since an accent has two encodings)";
	return fail(-EINVAL,
		    "names the %s \"%.64s\", but no section has that name; choose from %s%s%s",
		    directory->kind, name, names, directory->count > MAX_NAMES_SHOWN ? ", ..." : "",
		    hint);
}

static int resolve_scope(const struct directory *resources, const struct strings *names,
			 struct scope *scope)
{
	int err = 0;

	scope->resources = names->count ? must_calloc(names->count, sizeof(size_t)) : NULL;
	scope->count = names->count;
	for (size_t i = 0; !err && i < names->count; i++)
		err = look_up(resources, names->items[i], &scope->resources[i]);
	return err;
}

static int resolve(struct config *config, const struct directory *resources,
		   const struct directory *classes, const struct references *references,
		   unsigned int *line)
{
	for (size_t id = 0; id < config->class_count; id++) {
		const struct class_config *class = &config->classes[id];

		*line = class->line;
		if (resolve_scope(resources, &class->resources, &references->of_class[id]))
			return fail(-EINVAL, "[class %s] %s", class->name, failure());
	}
	for (size_t i = 0; i < config->band_count; i++) {
		struct band_config *band = &config->bands[i];
		int err = resolve_scope(resources, &band->resources, &references->of_band[i]);

		*line = band->line;
		for (size_t j = 0; !err && j < band->share_count; j++)
			err = look_up(classes, band->shares[j].class, &band->shares[j].class_id);
		if (err)
			return fail(err, "[band %u] %s", band->number, failure());
	}
	return 0;
}

int references_resolve(struct config *config, struct references *references, unsigned int *line)
{
	AUTO_FREE struct section *sections =
		must_calloc(config->resource_count + config->class_count, sizeof(*sections));
	struct directory resources = { "resource", sections, config->resource_count };
	struct directory classes = { "class", sections + resources.count, config->class_count };

	*references = (struct references){
		.of_class = must_calloc(config->class_count, sizeof(struct scope)),
		.class_count = config->class_count,
		.of_band = must_calloc(config->band_count, sizeof(struct scope)),
		.band_count = config->band_count,
	};
	for (size_t i = 0; i < resources.count; i++)
		resources.sections[i] =
			(struct section){ config->resources[i].name, i, config->resources[i].line };
	for (size_t id = 0; id < classes.count; id++)
		classes.sections[id] =
			(struct section){ config->classes[id].name, id, config->classes[id].line };
	if (sort(&resources, line) || sort(&classes, line))
		return -EINVAL;
	return resolve(config, &resources, &classes, references, line);
}

void references_free(struct references *references)
{
	for (size_t id = 0; id < references->class_count; id++)
		free(references->of_class[id].resources);
	for (size_t i = 0; i < references->band_count; i++)
		free(references->of_band[i].resources);
	free(references->of_class);
	free(references->of_band);
}
