/* Reads and writes a kernel setting, in a form that can be written back. */
#pragma once

#include "journal/setting_kind.h"

/* Within a disk's folder. */
#define REQUEST_SIZE_FILE "queue/max_sectors_kb"

/* The start of two names in an md array's folder. */
#define SYNC_SPEED_FILES "sync_speed_"

/* NULL past the last kind. */
const char *setting_kind_name(size_t kind);

/* NULL if the file cannot be read. The caller frees the value. */
char *setting_read(const struct setting *setting);

/* While the kernel says that the disk is busy, it tries again, for about 2 s. */
int setting_write(const struct setting *setting, const char *value);

#define INODE_UNKNOWN UINT64_MAX

/* Tells the file from a later one of the same name. 0 if there is none. */
uint64_t setting_inode(const struct setting *setting);

/*
 * A line of key=value words may be edited a word at a time. Gives it with each word that is still
 * as written put back to the original, or NULL for a value of another form. The caller frees it.
 */
char *setting_without(const char *present, const char *written, const char *original);

/* Whether disabling a controller would delete a limit or a weight in one of the children. */
bool setting_is_relied_on(const struct setting *controller);

/* Whether a value that was read is the one that was written, or the kernel's doing. */
bool setting_agrees(const struct setting *setting, const char *read, const char *written);
