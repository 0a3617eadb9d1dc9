/* Reads an INI file whose sections and keys are given by tables. */
#pragma once

#include "base/base.h"

#define MAX_SECTION_KEYS 32

struct section_kind {
	const char *name;
	const char *label; /* as in [class NAME]; NULL for a section that takes no name */
	const char *(*key_name)(size_t key); /* NULL past the last */
	size_t repeating_keys; /* the first so many may be repeated, and keep their quotes */

	/* *section is handed to set() until the next section opens. */
	int (*open)(void *target, const char *name, unsigned int line, void **section);
	int (*set)(void *section, size_t key, const char *value);
};

struct ini_format {
	const char *(*section_name)(size_t index);		  /* NULL past the last */
	const struct section_kind *(*section_kind)(size_t index); /* likewise */
	int (*validate)(void *target, unsigned int *line);
	void *target;
};

/* For open(): records the line of a section that may come only once. */
int ini_open_once(unsigned int *opened_on, unsigned int line);

/* A failure names the file and the line. */
int ini_read(const char *path, const struct ini_format *format);
