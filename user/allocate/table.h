/* One resource's [band] sections, as the figures that shares are worked out from. */
#pragma once

#include "allocate/shares.h"

struct band_table {
	struct bands bands;
	enum rate_unit unit;
	double **parts; /* by class id, then by band; NULL for a class that no band names */
	size_t class_count;
};

void band_table_init(struct band_table *table, const struct config *config,
		     const struct resource_config *resource);
void band_table_free(struct band_table *table);

static inline const double *band_table_parts(const struct band_table *table, size_t class_id)
{
	return table->parts ? table->parts[class_id] : NULL;
}
