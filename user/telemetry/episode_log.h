/* Tells the log and systemd's journal of an episode. Each takes its record. */
#pragma once

#include "base/json.h"

/* Who is loading the resource, in a sentence. It names the processes that the record names. */
void episode_describe_causes(json_object *record, char *text, size_t size);

/* A structured entry, on a host under systemd. It can wait for journald. */
void episode_send_to_journal(json_object *record);
