#include "config/copy.h"

#include "base/memory.h"
#include "config/cluster.h"
#include "maps.h"

static void copy_class(struct class_config *copy, const struct class_config *class)
{
	*copy = *class;
	copy->name = must_strdup(class->name);
	copy->cgroups = strings_copy(&class->cgroups);
	copy->units = strings_copy(&class->units);
	copy->initiators = strings_copy(&class->initiators);
	copy->resources = strings_copy(&class->resources);
	copy->override_rate = (struct rate){};
	copy->override_delay_ns = 0;
}

static void copy_band(struct band_config *copy, const struct band_config *band)
{
	*copy = *band;
	copy->resources = strings_copy(&band->resources);
	copy->shares = must_calloc(band->share_count, sizeof(*copy->shares));
	for (size_t i = 0; i < band->share_count; i++) {
		copy->shares[i] = band->shares[i];
		copy->shares[i].class = must_strdup(band->shares[i].class);
	}
}

void config_copy(struct config *copy, const struct config *config)
{
	class_free(&copy->classes[CLASS_OTHER]);
	copy->class_count = 0;
	for (size_t id = 0; id < config->class_count; id++) {
		if (config->classes[id].origin == ORIGIN_CONFIGURED)
			copy_class(APPEND(copy->classes, copy->class_count), &config->classes[id]);
	}
	for (size_t i = 0; i < config->resource_count && !config->finds_disks; i++) {
		struct resource_config *resource = APPEND(copy->resources, copy->resource_count);

		*resource = config->resources[i];
		resource->name = must_strdup(resource->name);
		resource->device = must_strdup(resource->device);
	}
	for (size_t i = 0; i < config->band_count; i++)
		copy_band(APPEND(copy->bands, copy->band_count), &config->bands[i]);
	copy->daemon = config->daemon;
	if (config->daemon.container_socket)
		copy->daemon.container_socket = must_strdup(config->daemon.container_socket);
	kubernetes_config_copy(&copy->kubernetes, &config->kubernetes);
	cluster_config_copy(&copy->cluster, &config->cluster);
	copy->finds_disks = config->finds_disks;
	copy->of_found_disks = config->of_found_disks;
}
