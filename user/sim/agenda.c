#include "sim/agenda.h"

#include "base/memory.h"

void agenda_add(struct agenda *agenda, struct event event)
{
	size_t place = agenda->count++;

	if (place == agenda->room)
		agenda->events = must_grow(agenda->events, agenda->room++, sizeof(event));
	for (; place && agenda->events[(place - 1) / 2].at_ns > event.at_ns;
	     place = (place - 1) / 2)
		agenda->events[place] = agenda->events[(place - 1) / 2];
	agenda->events[place] = event;
}

bool agenda_take(struct agenda *agenda, uint64_t before_ns, struct event *event)
{
	struct event *events = agenda->events, last;
	size_t place = 0;

	if (!agenda->count || events[0].at_ns >= before_ns)
		return false;
	*event = events[0];
	last = events[--agenda->count];
	for (size_t child; (child = 2 * place + 1) < agenda->count; place = child) {
		child += child + 1 < agenda->count && events[child + 1].at_ns < events[child].at_ns;
		if (events[child].at_ns >= last.at_ns)
			break;
		events[place] = events[child];
	}
	events[place] = last;
	return true;
}
