/*
 * What this host offers iopace, and how to get the rest. It changes no setting, and loads no
 * module.
 */
#pragma once

#include "api/instance.h"
#include "view/page.h"

/* only is NULL for every device. Returns how many faults keep iopace from throttling at all. */
size_t doctor_examine(const struct instance *instance, const struct storage *only,
		      struct page *page);
