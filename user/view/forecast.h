/* What `protect --dry-run` says of the status that it ends with. */
#pragma once

#include "base/json.h"
#include "view/page.h"

void forecast_put(json_object *status, struct page *page);
