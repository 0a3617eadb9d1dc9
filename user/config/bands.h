/* The [band N] sections: their keys, and the checks that span them. */
#pragma once

#include "config/references.h"

enum band_key {
	BAND_SHARE,
	BAND_RESOURCE,
	BAND_UP_TO,
	BAND_KEYS,
};

/* NULL past the last key. */
const char *band_key_name(size_t key);

int config_add_band(struct config *config, const char *number, unsigned int line);
int band_set(struct band_config *band, enum band_key key, const char *value);

void bands_sort(struct config *config);

/* The bands must be sorted, before their references are resolved. */
int bands_validate(const struct config *config, const struct references *references,
		   unsigned int *line);

bool band_applies(const struct band_config *band, const struct resource_config *resource);

/* Whether the class has a share above 0. */
bool band_serves(const struct band_config *band, size_t class_id);

/*
 * The total above which a class first has a share; INFINITY if it never has. It is 0 with a `min`,
 * and without bands.
 */
struct rate class_entry(const struct config *config, const struct resource_config *resource,
			size_t class_id);

/* The sum of its parts as they were written. */
double band_whole(const struct band_config *band);
