/* Small files and folders. */
#pragma once

#include <glob.h>

#include "base/base.h"

/*
 * Reads a whole file into a malloc'd buffer that ends with a zero. Gives -EFBIG past max_bytes.
 * length may be NULL.
 */
int file_read(const char *path, size_t max_bytes, char **content, size_t *length);

/* Reads an attribute in sysfs or a cgroup. Gives NULL if it cannot; the caller frees it. */
char *file_attribute(const char *folder, const char *name);

/* The number that an attribute starts with, or 0. */
uint64_t file_number(const char *folder, const char *name);

bool file_exists(const char *folder, const char *name);

/* Whether both paths lead to one regular file. Either may be NULL. */
bool file_is_same(const char *a, const char *b);

/* One write to a file that exists, as the kernel's attributes want it. */
int file_write(const char *path, const char *text);

/* Creates or replaces a file so that a reader finds all of it or none. */
int file_replace(const char *path, const char *text);

/* The next entry that is not "." or "..". The folder may be NULL. */
struct dirent *folder_next(DIR *folder);

/* The paths in a folder that match a pattern, sorted. The folder's own name is no pattern. */
glob_t folder_glob(const char *folder, const char *pattern);

#define AUTO_GLOB __attribute__((cleanup(globfree)))

/* Succeeds if the folder is there already. */
int folder_make(const char *path);
