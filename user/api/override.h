/*
 * Manual limits. One on a whole class is kept in that class. Any other makes a class of its own, in
 * one of the spare places that the daemon keeps, so that no class's id ever changes.
 */
#pragma once

#include "config/config.h"

#define MAX_OVERRIDE_CLASSES 64

void override_reserve(struct config *config);

/* Whether the words make sense, whatever the daemon runs. */
int override_check(const char *who, const char *limit);

/* Sets or lifts a limit, and gives the class that it changed. On failure it changes nothing. */
int override_set(struct config *config, const char *who, const char *limit, size_t *class_id);
