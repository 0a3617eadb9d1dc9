/* Copies a configuration, for a daemon that changes it without reading its file again. */
#pragma once

#include "config/config.h"

/*
 * Fills an initialised one. It leaves out what the daemon has added: the disks that it has found,
 * the limits of `limit`, and all classes that are not the file's.
 */
void config_copy(struct config *copy, const struct config *config);
