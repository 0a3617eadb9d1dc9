/* What a kernel thread's I/O is for, and what an md array is doing. */
#pragma once

#include "base/base.h"

#define ARRAY_NAME_BYTES 32

/* As in "md0's check" or "a snapshot's copies". The caller frees it. */
char *thread_describe(const char *thread);

/* Whether it is one of an md array's threads, as md0_resync is. If so, gives the array's name. */
bool thread_find_array(const char *thread, char array[ARRAY_NAME_BYTES]);

/* Whether it is the thread that checks, resyncs, rebuilds or reshapes an array. */
bool thread_is_sync(const char *thread);

/* As thread_describe() for the array's threads. */
char *array_describe(const char *array);

/*
 * Whether the array is checking or resyncing with all its disks in place. That can wait; a rebuild
 * or a reshape cannot.
 */
bool array_has_routine_sync(const char *array);

/* As md averages it, over half a minute. */
double array_sync_kib_per_second(const char *array);
