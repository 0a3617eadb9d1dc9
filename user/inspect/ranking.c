#include "inspect/ranking.h"

#include "base/text.h"

#define MAX_ROWS 15

void ranking_add(json_object *rows, json_object *row, double weight)
{
	json_object_object_add(row, "weight", json_object_new_double(weight));
	json_object_array_add(rows, row);
}

static int heaviest_first(const void *a, const void *b)
{
	double first = json_number(*(json_object *const *)a, "weight");
	double second = json_number(*(json_object *const *)b, "weight");

	return (first < second) - (first > second);
}

void ranking_finish(json_object *rows, char *caption, size_t size)
{
	size_t count = json_object_array_length(rows);

	json_object_array_sort(rows, heaviest_first);
	if (!caption || count <= MAX_ROWS)
		return;
	json_object_array_del_idx(rows, MAX_ROWS, count - MAX_ROWS);
	text_append(caption, size, "; the first %d of %zu", MAX_ROWS, count);
}
