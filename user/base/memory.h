/*
 * Allocation that does not return failure. Without memory the process exits, and the journal holds
 * whatever there is to undo.
 */
#pragma once

#include "base/base.h"

void *must_calloc(size_t count, size_t size);
char *must_strdup(const char *text);
char *must_format(const char *format, ...) PRINTF_LIKE(1);

/* Makes room for one more element, and zeroes it. */
void *must_grow(void *array, size_t count, size_t size);

/* Appends a zeroed element to a malloc'd array, and gives its address. */
#define APPEND(array, count)                                                                       \
	((array) = must_grow((array), (count), sizeof(__typeof__(*(array)))), &(array)[(count)++])
