#include "daemon/tickers.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"

#define TIMER_ACCURACY_US 1000

/* A broken goal ends a period early, but not before it has something to show. */
#define SHORTEST_PERIOD_SHARE 4

struct ticker {
	const struct tickers *all;
	struct resource *resource;
	sd_event_source *timer;
	bool asleep;
};

static void schedule(struct ticker *ticker, uint64_t at_ns)
{
	ticker->asleep = false;
	sd_event_source_set_time(ticker->timer, at_ns / NSEC_PER_USEC);
	sd_event_source_set_enabled(ticker->timer, SD_EVENT_ONESHOT);
}

static int on_tick(sd_event_source *timer, uint64_t due_us, void *context)
{
	struct ticker *ticker = context;
	struct resource *resource = ticker->resource;
	const struct probe *probe = ticker->all->probe;
	uint32_t id = resource->source.resource_id;
	uint64_t now_ns = clock_ns();
	const struct governor *governor = &resource->governor;

	(void)timer, (void)due_us;

	/* Set before the step, so that I/O which the step does not see ends the sleep. */
	if (resource->state == STATE_IDLE)
		probe_set_alarm(probe, id, WAKE_ON_IO);
	ticker->asleep = resource->state == STATE_IDLE;
	resource_step(resource, now_ns);
	ticker->all->on_period(ticker->all->context, resource);
	if (ticker->asleep && resource_can_sleep(resource))
		return 0;

	probe_set_alarm(probe, id,
			governor->leader || governor->suspicious ? WAKE_NEVER
								 : WAKE_ON_BROKEN_GOAL);
	schedule(ticker, now_ns + resource->settings->period_ns);
	return 0;
}

void tickers_rouse(struct tickers *tickers, size_t resource_id)
{
	struct resource *resource;
	struct ticker *ticker;

	if (resource_id >= tickers->count)
		return;
	ticker = &tickers->items[resource_id];
	resource = ticker->resource;
	if (ticker->asleep)
		resource_wake(resource, clock_ns());
	schedule(ticker,
		 resource->source.read_ns + resource->settings->period_ns / SHORTEST_PERIOD_SHARE);
}

void tickers_rescan(struct tickers *tickers)
{
	for (size_t i = 0; i < tickers->count; i++) {
		tickers->items[i].resource->tree_is_stale = true;
		if (tickers->items[i].asleep)
			tickers_rouse(tickers, i);
	}
}

int tickers_start(struct tickers *tickers, const struct plan *plan, sd_event *loop)
{
	tickers->items = must_calloc(plan->count, sizeof(*tickers->items));
	for (; tickers->count < plan->count; tickers->count++) {
		struct ticker *ticker = &tickers->items[tickers->count];
		int err;

		*ticker = (struct ticker){ .all = tickers,
					   .resource = &plan->resources[tickers->count] };
		err = sd_event_add_time_relative(loop, &ticker->timer, CLOCK_MONOTONIC,
						 ticker->resource->settings->period_ns /
							 NSEC_PER_USEC,
						 TIMER_ACCURACY_US, on_tick, ticker);
		if (err < 0)
			return fail(err, "cannot make a timer: %s", strerror(-err));
	}
	return 0;
}

void tickers_stop(struct tickers *tickers)
{
	while (tickers->count)
		sd_event_source_disable_unref(tickers->items[--tickers->count].timer);
	free(tickers->items);
	tickers->items = NULL;
}
