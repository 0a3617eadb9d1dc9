/* The configuration file's syntax: reading it, and printing it normalised. */
#pragma once

#include "config/config.h"

/* Fills an initialised configuration and validates it. A failure names the file and the line. */
int config_load(const char *path, struct config *config);

void config_print(const struct config *config, FILE *out);
