/* Finds the cgroup that was likely meant by a name which matches none. */
#pragma once

#include "workload/cgroups.h"

/*
 * For a cgroup's path or a unit's name. Gives a name of the same form where it can, or NULL if
 * nothing is close. The caller frees it.
 */
char *suggest_cgroup(const struct hierarchy *hierarchy, const char *wanted);

/* "nothing matches NAME yet", with such a suggestion if one is asked for. The caller frees it. */
char *suggest_describe(const struct hierarchy *hierarchy, const struct class_config *class,
		       bool suggests);

/* Each suggestion takes a walk of the cgroups, so only so many classes get one. */
#define MAX_SUGGESTIONS 8
