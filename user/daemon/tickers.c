#include "daemon/tickers.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "resource/step.h"

#define TIMER_ACCURACY_US 1000

/* To wake up costs more than a step, so a period may be cut by this part to end with another. */
#define SLACK_SHARE 16

#define ASLEEP UINT64_MAX

struct ticker {
	uint64_t due_ns;
	uint64_t slack_ns;
};

static void set_timer(struct tickers *tickers, uint64_t due_ns)
{
	tickers->due_ns = due_ns;
	sd_event_source_set_time(tickers->timer, due_ns / NSEC_PER_USEC + 1);
	sd_event_source_set_enabled(tickers->timer,
				    due_ns == ASLEEP ? SD_EVENT_OFF : SD_EVENT_ONESHOT);
}

/* Returns whether it has gone to sleep. */
static bool step(const struct tickers *tickers, struct resource *resource)
{
	uint32_t id = resource->source.resource_id;
	bool was_idle = resource->state == STATE_IDLE;

	/* Set before the step, so that I/O which the step does not see ends the sleep. */
	if (was_idle)
		probe_set_alarm(tickers->probe, id, WAKE_ON_IO);
	resource_step(resource, clock_ns());
	tickers->on_period(tickers->context, resource);
	if (was_idle && resource_can_sleep(resource))
		return true;
	probe_set_alarm(tickers->probe, id,
			resource_is_calm(resource) ? WAKE_ON_BROKEN_GOAL : WAKE_NEVER);
	return false;
}

static bool is_due(const struct tickers *tickers, size_t index, uint64_t now_ns)
{
	return index < tickers->count &&
	       tickers->items[index].due_ns <= now_ns + tickers->items[index].slack_ns;
}

/* A resource has to be in the cache before it can say what else it needs. */
static void look_ahead(const struct tickers *tickers, size_t index, uint64_t now_ns)
{
	if (is_due(tickers, index + 1, now_ns))
		resource_prefetch(&tickers->resources[index + 1]);
	if (is_due(tickers, index + 2, now_ns))
		PREFETCH_FIELDS(&tickers->resources[index + 2], config, gate_error[0]);
}

static int on_timer(sd_event_source *timer, uint64_t due_us, void *context)
{
	struct tickers *tickers = context;
	uint64_t now_ns, next_ns = ASLEEP;

	(void)timer, (void)due_us;
	probe_drain(tickers->probe);
	now_ns = clock_ns();
	for (size_t i = 0; i < tickers->count; i++) {
		struct ticker *ticker = &tickers->items[i];
		struct resource *resource = &tickers->resources[i];

		look_ahead(tickers, i, now_ns);
		if (is_due(tickers, i, now_ns))
			ticker->due_ns = step(tickers, resource)
						 ? ASLEEP
						 : now_ns + resource->settings->period_ns;
		next_ns = ticker->due_ns < next_ns ? ticker->due_ns : next_ns;
	}
	set_timer(tickers, next_ns);
	return 0;
}

void tickers_rouse(struct tickers *tickers, size_t resource_id)
{
	struct resource *resource;
	struct ticker *ticker;

	if (resource_id >= tickers->count)
		return;
	ticker = &tickers->items[resource_id];
	resource = &tickers->resources[resource_id];
	if (ticker->due_ns == ASLEEP)
		resource_wake(resource, clock_ns());
	ticker->due_ns =
		resource->source.read_ns + resource->settings->period_ns / SHORTEST_PERIOD_SHARE;
	if (ticker->due_ns < tickers->due_ns)
		set_timer(tickers, ticker->due_ns);
}

void tickers_hear(struct tickers *tickers, const struct news *news)
{
	size_t id = news->resource_id;

	/* In a crowd, a class has no limit before it has a seat. */
	if (id < tickers->count &&
	    (news->kind == NEWS_ALARM || tickers->items[id].due_ns == ASLEEP ||
	     (news->kind == NEWS_MEMBER && tickers->resources[id].seating.is_crowded)))
		tickers_rouse(tickers, id);
}

void tickers_rescan(struct tickers *tickers)
{
	for (size_t i = 0; i < tickers->count; i++) {
		resource_cgroups_changed(&tickers->resources[i]);
		if (tickers->items[i].due_ns == ASLEEP)
			tickers_rouse(tickers, i);
	}
}

int tickers_start(struct tickers *tickers, const struct plan *plan, sd_event *loop)
{
	uint64_t now_ns = clock_ns();
	int err = sd_event_add_time(loop, &tickers->timer, CLOCK_MONOTONIC, 0, TIMER_ACCURACY_US,
				    on_timer, tickers);

	if (err < 0)
		return fail(err, "cannot make a timer: %s", strerror(-err));
	tickers->resources = plan->resources;
	tickers->items = must_calloc(plan->count, sizeof(*tickers->items));
	tickers->count = plan->count;
	tickers->due_ns = 0;
	for (size_t i = 0; i < plan->count; i++) {
		uint64_t period_ns = plan->resources[i].settings->period_ns;

		tickers->items[i] = (struct ticker){ now_ns + period_ns, period_ns / SLACK_SHARE };
	}
	return 0;
}

void tickers_stop(struct tickers *tickers)
{
	tickers->timer = sd_event_source_disable_unref(tickers->timer);
	free(tickers->items);
	tickers->items = NULL;
	tickers->count = 0;
}
