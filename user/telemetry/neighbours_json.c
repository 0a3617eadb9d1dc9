#include "telemetry/neighbours_json.h"

void put_neighbour(json_object *object, const struct neighbour *neighbour, bool names_processes)
{
	json_object *processes;

	if (*neighbour->cgroup)
		json_put_printable(object, "cgroup", neighbour->cgroup);
	else
		json_put_text(object, "address", neighbour->address);
	json_put_printable(object, "name", neighbour->name);
	json_put_text(object, "class", neighbour->class);
	processes = json_put_array(object, "processes");
	for (size_t i = 0; names_processes && i < neighbour->processes.count; i++)
		json_push_printable(processes, neighbour->processes.names[i]);
	json_put_number(object, "iops", neighbour->iops);
	json_put_count(object, "bytes_per_second", (uint64_t)neighbour->bytes_per_second);
}

void put_neighbours(json_object *array, const struct neighbours *neighbours, bool names_processes)
{
	for (size_t i = 0; i < neighbours->count; i++)
		put_neighbour(json_push_object(array), &neighbours->items[i], names_processes);
}
