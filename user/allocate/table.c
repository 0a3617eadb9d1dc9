#include "allocate/table.h"

#include <math.h>

#include "base/memory.h"
#include "config/bands.h"

static void add_band(struct band_table *table, const struct band_config *band)
{
	size_t index = table->bands.count++;
	double whole = band_whole(band);

	table->bands.ends[index] = band->up_to.per_second > 0 ? band->up_to.per_second : INFINITY;
	if (!index) {
		table->unit = band->up_to.unit;
		table->parts = must_calloc(table->class_count, sizeof(*table->parts));
	}
	for (size_t i = 0; i < band->share_count; i++) {
		double **parts = &table->parts[band->shares[i].class_id];

		if (!*parts)
			*parts = must_calloc(MAX_BANDS_PER_RESOURCE, sizeof(**parts));
		(*parts)[index] = band->shares[i].part / whole;
	}
}

void band_table_init(struct band_table *table, const struct config *config,
		     const struct resource_config *resource)
{
	*table = (struct band_table){ .class_count = config->class_count };
	for (size_t i = 0; i < config->band_count; i++) {
		if (band_applies(&config->bands[i], resource))
			add_band(table, &config->bands[i]);
	}
}

void band_table_free(struct band_table *table)
{
	for (size_t id = 0; table->parts && id < table->class_count; id++)
		free(table->parts[id]);
	free(table->parts);
}
