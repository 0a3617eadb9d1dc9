/* The last two minutes of each class or cgroup, as one line of bars with a second to a column. */
#pragma once

#include "base/json.h"
#include "view/page.h"

struct graphs {
	bool has_blocks;       /* the terminal can show Unicode's */
	struct lh_table *past; /* by resource and name */
	uint64_t second;
};

/* Takes one second's figures from a status. */
void graphs_record(struct graphs *graphs, json_object *status, uint64_t second);

/* The latency of each class with a goal, and the rates of the busiest of the rest. */
void graphs_put(const struct graphs *graphs, json_object *resource, struct page *page);

void graphs_free(struct graphs *graphs);
