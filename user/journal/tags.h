/*
 * A disk's driver tags, which bound the requests in the device. `nr_requests` sets them only while
 * the queue has no scheduler. They stay when one is chosen, and sysfs then does not show them.
 */
#pragma once

#include "base/base.h"

#define NO_SCHEDULER "none"

/* The kernel rounds a smaller nr_requests up to this. */
#define FEWEST_TAGS 4

/* `queue` is the folder in sysfs. The queue must have no scheduler. */
int tags_write(const char *queue, uint64_t count);
