/* The daemon's status, or the standalone top's ranking, for people. */
#pragma once

#include "config/units.h"
#include "view/graphs.h"

/* graphs may be NULL. */
void status_put(json_object *status, const struct graphs *graphs, struct page *page);
