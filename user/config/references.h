/* Resolves the names by which sections refer to each other, so that no check searches for one. */
#pragma once

#include "config/config.h"

/* The resources that a class or a band names, by index. None means all. */
struct scope {
	size_t *resources;
	size_t count;
};

struct references {
	struct scope *of_class; /* by class id */
	size_t class_count;
	struct scope *of_band; /* in the order of the bands */
	size_t band_count;
};

/*
 * Refuses a name that two sections have, or none, and leaves the line at fault in *line. It also
 * sets the class id of each band's shares.
 */
int references_resolve(struct config *config, struct references *references, unsigned int *line);
void references_free(struct references *references);

#define AUTO_REFERENCES __attribute__((cleanup(references_free)))

static inline size_t scope_size(const struct scope *scope, const struct config *config)
{
	return scope->count ? scope->count : config->resource_count;
}

static inline size_t scope_at(const struct scope *scope, size_t index)
{
	return scope->count ? scope->resources[index] : index;
}
