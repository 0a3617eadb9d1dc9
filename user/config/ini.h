/* The configuration file's syntax: reading it, and printing it normalised. */
#pragma once

#include "config/config.h"
#include "config/reader.h"

#define CONFIG_SECTION_KINDS 6

/*
 * For a format that extends this one; its target starts with a struct config. NULL past the last.
 */
const struct section_kind *config_section_kind(size_t index);

/* Fills an initialised configuration and validates it. A failure names the file and the line. */
int config_load(const char *path, struct config *config);

void config_print(const struct config *config, FILE *out);

/* Its parts, which quote what needs it. */
void config_print_header(const char *kind, const char *name, FILE *out);
void config_print_value(const char *key, const char *value, FILE *out);
