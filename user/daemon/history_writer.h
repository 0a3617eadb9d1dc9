/* Writes episodes to the disk and the journal from a thread, so that the loop waits for neither. */
#pragma once

#include "api/instance.h"
#include "base/json.h"

struct history_writer;

/* It first records what a dead daemon left. It makes no file before there is an episode. */
int history_writer_start(struct history_writer **started, const struct instance *instance);

/*
 * Takes both arrays of records over: the episodes that have ended since the last call, and all
 * that go on. While the disk is stalled, it keeps a bounded number and drops the rest.
 */
void history_writer_save(struct history_writer *writer, json_object *ended, json_object *ongoing);

/* Gives the last records a moment to be written. The writer may be NULL. */
void history_writer_stop(struct history_writer *writer);
