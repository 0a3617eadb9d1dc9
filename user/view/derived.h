/* The evidence for derived goals, in words. */
#pragma once

#include "base/json.h"
#include "view/page.h"

/* A line for each derived goal of a resource in the status, unless its class has no such I/O. */
void derived_put(json_object *resource, struct page *page);
