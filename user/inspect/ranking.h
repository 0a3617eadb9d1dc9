/* A JSON array with its heaviest rows first. */
#pragma once

#include "base/json.h"

/* Takes the row over. */
void ranking_add(json_object *rows, json_object *row, double weight);

/* Sorts the rows. With a caption, it keeps a screen's worth, and appends how many it left out. */
void ranking_finish(json_object *rows, char *caption, size_t size);
