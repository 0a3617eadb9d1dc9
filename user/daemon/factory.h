/* Makes the configuration of a daemon that takes in storage as that is exported. */
#pragma once

#include "config/config.h"

/* Fills an empty configuration, with one resource for each device. It may run on a worker. */
struct config_factory {
	int (*make)(const void *context, const struct strings *devices, struct config *config);
	const void *context;
};
