/* What any BPF map needs. */
#pragma once

#include "base/base.h"

/* Deletes the entries that keeps() does not ask for. */
void map_sweep(int fd, bool (*keeps)(const void *key, const void *context), const void *context);

int map_pin(int fd, const char *folder, const char *name);
