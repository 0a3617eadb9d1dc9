/* Reads a text file as editors save it, and gives UTF-8 with plain spaces and line ends. */
#pragma once

#include "base/base.h"

/* The caller frees *text. Bytes of a legacy code page pass through as they are. */
int decode_file(const char *path, size_t max_bytes, char **text);

/* The same for bytes in memory. name is for messages. */
int decode_bytes(const char *name, const char *bytes, size_t length, char **text);
