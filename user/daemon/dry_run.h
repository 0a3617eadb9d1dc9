/* A daemon that only observes for a while, and then hands its status over. */
#pragma once

#include "api/instance.h"
#include "base/json.h"

struct dry_run {
	uint64_t duration_ns;
	const struct instance *real; /* that it stands for, whose state it reads */
	json_object *status;	     /* the caller's; NULL if a signal has ended it */
};
