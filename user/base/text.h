/* Strings: trimming, matching, suggesting, and making users' text safe to print. */
#pragma once

#include "base/base.h"

/* Cuts white space from both ends, in place. */
char *text_trim(char *text);

bool text_ends_with(const char *text, const char *suffix);

/* What follows the prefix, or NULL if the text does not start with it. */
const char *text_after(const char *text, const char *prefix);

/* Adds a text, with its ending zero, to an FNV-1a hash. */
#define TEXT_DIGEST_START UINT64_C(0xcbf29ce484222325)
#define TEXT_DIGEST_PRIME UINT64_C(0x100000001b3)
uint64_t text_digest(uint64_t digest, const char *text);

/* Whether word is one of the words, separated by white space or commas, in list. */
bool text_has_word(const char *list, const char *word);

/* Both cut the text short where the buffer is full. */
void text_set(char *buffer, size_t size, const char *format, ...) PRINTF_LIKE(3);
void text_append(char *buffer, size_t size, const char *format, ...) PRINTF_LIKE(3);

/* A malloc'd copy, with control characters and broken UTF-8 written as \xNN. */
char *text_printable(const char *text);

/* How many letters must be added, dropped or changed, whatever their case. SIZE_MAX for a huge
 * word. */
size_t text_distance(const char *word, const char *name);

/*
 * Finds word, in any letter case, among the names that name_at() gives until it gives NULL. Returns
 * its index, or fails with `unknown WHAT "word"WHERE` and the nearest name or the whole list.
 */
int text_choose(const char *word, const char *(*name_at)(size_t index), const char *what,
		const char *where);
