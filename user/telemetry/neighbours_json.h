/* Neighbours, as `status` and `history` list them. Every text is made printable. */
#pragma once

#include "base/json.h"
#include "resource/neighbours.h"

void put_neighbour(json_object *object, const struct neighbour *neighbour, bool names_processes);
void put_neighbours(json_object *array, const struct neighbours *neighbours, bool names_processes);
