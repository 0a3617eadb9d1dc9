#include "daemon/timers.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "resource/step.h"

#define TIMER_ACCURACY_US 1000

/* To wake up costs more than a step, so a period may be cut by this part to end with another. */
#define SLACK_SHARE 16

#define ASLEEP UINT64_MAX

struct deadline {
	uint64_t due_ns;
	uint64_t slack_ns;
};

static void set_timer(struct timers *timers, uint64_t due_ns)
{
	timers->due_ns = due_ns;
	sd_event_source_set_time(timers->timer, due_ns / NSEC_PER_USEC + 1);
	sd_event_source_set_enabled(timers->timer,
				    due_ns == ASLEEP ? SD_EVENT_OFF : SD_EVENT_ONESHOT);
}

/* Returns whether it has gone to sleep. */
static bool step(const struct timers *timers, uint32_t id)
{
	struct resource *resource = timers->resources.items[id];
	bool was_idle = resource_is_idle(resource);

	/* Set before the step, so that I/O which the step does not see ends the sleep. */
	if (was_idle)
		probe_set_alarm(timers->probe, id, WAKE_ON_IO);
	resource_step(resource, clock_ns());
	timers->on_period(timers->context, resource);
	if (was_idle && resource_can_sleep(resource))
		return true;
	probe_set_alarm(timers->probe, id,
			resource_is_calm(resource) ? WAKE_ON_BROKEN_GOAL : WAKE_NEVER);
	return false;
}

static bool is_due(const struct timers *timers, size_t index, uint64_t now_ns)
{
	return index < timers->count &&
	       timers->items[index].due_ns <= now_ns + timers->items[index].slack_ns;
}

/* A resource has to be in the cache before it can say what else it needs. */
static void look_ahead(const struct timers *timers, size_t index, uint64_t now_ns)
{
	if (is_due(timers, index + 1, now_ns))
		resource_prefetch(timers->resources.items[index + 1]);
	if (is_due(timers, index + 2, now_ns))
		resource_prefetch_self(timers->resources.items[index + 2]);
}

static int on_timer(sd_event_source *timer, uint64_t due_us, void *context)
{
	struct timers *timers = context;
	uint64_t now_ns, next_ns = ASLEEP;

	(void)timer, (void)due_us;
	probe_drain(timers->probe);
	now_ns = clock_ns();
	for (size_t i = 0; i < timers->count; i++) {
		struct deadline *deadline = &timers->items[i];
		struct resource *resource = timers->resources.items[i];

		look_ahead(timers, i, now_ns);
		if (is_due(timers, i, now_ns))
			deadline->due_ns =
				step(timers, (uint32_t)i)
					? ASLEEP
					: now_ns + resource_settings(resource)->period_ns;
		next_ns = deadline->due_ns < next_ns ? deadline->due_ns : next_ns;
	}
	set_timer(timers, next_ns);
	return 0;
}

void timers_wake(struct timers *timers, size_t resource_id)
{
	struct resource *resource;
	struct deadline *deadline;

	if (resource_id >= timers->count)
		return;
	deadline = &timers->items[resource_id];
	resource = timers->resources.items[resource_id];
	if (deadline->due_ns == ASLEEP)
		resource_wake(resource, clock_ns());
	deadline->due_ns = resource_period_start_ns(resource) +
			   resource_settings(resource)->period_ns / SHORTEST_PERIOD_SHARE;
	if (deadline->due_ns < timers->due_ns)
		set_timer(timers, deadline->due_ns);
}

void timers_hear(struct timers *timers, const struct news *news)
{
	size_t id = news->resource_id;

	/* In a crowd, a class has no limit before it has a slot. */
	if (id < timers->count &&
	    (news->kind == NEWS_ALARM || timers->items[id].due_ns == ASLEEP ||
	     (news->kind == NEWS_MEMBER && resource_is_crowded(timers->resources.items[id]))))
		timers_wake(timers, id);
}

void timers_rescan(struct timers *timers)
{
	for (size_t i = 0; i < timers->count; i++) {
		resource_cgroups_changed(timers->resources.items[i]);
		if (timers->items[i].due_ns == ASLEEP)
			timers_wake(timers, i);
	}
}

int timers_start(struct timers *timers, const struct plan *plan, sd_event *loop)
{
	uint64_t now_ns = clock_ns();
	int err = sd_event_add_time(loop, &timers->timer, CLOCK_MONOTONIC, 0, TIMER_ACCURACY_US,
				    on_timer, timers);

	if (err < 0)
		return fail(err, "cannot make a timer: %s", strerror(-err));
	timers->resources = plan->resources;
	timers->items = must_calloc(plan->resources.count, sizeof(*timers->items));
	timers->count = plan->resources.count;
	timers->due_ns = 0;
	for (size_t i = 0; i < plan->resources.count; i++) {
		uint64_t period_ns = resource_settings(plan->resources.items[i])->period_ns;

		timers->items[i] = (struct deadline){ now_ns + period_ns, period_ns / SLACK_SHARE };
	}
	return 0;
}

void timers_stop(struct timers *timers)
{
	timers->timer = sd_event_source_disable_unref(timers->timer);
	free(timers->items);
	timers->items = NULL;
	timers->count = 0;
}
