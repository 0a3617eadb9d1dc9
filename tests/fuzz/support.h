/* What the fuzzers share: the input as a file or a string, and what must hold of any result. */
#pragma once

#include "base/log.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition) ((condition) ? (void)0 : broken(#condition, __FILE__, __LINE__))

_Noreturn void broken(const char *condition, const char *file, int line);

/* The path of a file in memory that has these bytes, until the next call. */
const char *as_file(const void *bytes, size_t length);

/* A malloc'd copy that ends at the first zero. */
char *as_text(const uint8_t *data, size_t size);

/* Whether the last failure's message names the file. */
bool failure_names(const char *path);

/* Whether a terminal would only show the text, which may have several lines. */
bool is_harmless(const char *text);
