/* An episode's record, for people. */
#pragma once

#include <time.h>

#include "base/json.h"
#include "view/page.h"

/* start_s is its start, which is shown in local time. */
void history_put(json_object *record, time_t start_s, struct page *page);
