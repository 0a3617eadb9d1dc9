/* Words an episode for a pod's owner, who may not learn what other namespaces run. */
#pragma once

#include "base/json.h"

#define EPISODE_MESSAGE_BYTES 1000

/* The record is as `history --json` prints it. */
void episode_message(json_object *record, const char *namespace,
		     char message[EPISODE_MESSAGE_BYTES]);
