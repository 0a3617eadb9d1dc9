#include "daemon/episodes.h"

#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "cluster/message.h"
#include "telemetry/episode_log.h"
#include "telemetry/history_file.h"
#include "workload/proc_access.h"

/* Near its goal a class is over it now and then. After a shorter calm, it is the same episode. */
#define CALM_NS (15 * NSEC_PER_SEC)

#define REVIEW_US 1000000
#define TIMER_ACCURACY_US 100000

/* SIGKILL loses at most so much of an episode. A young one is saved at each review. */
#define SAVE_NS (5 * NSEC_PER_SEC)
#define YOUNG_NS (10 * NSEC_PER_SEC)

/* A gate closes within milliseconds, and by then its cause has had too little I/O to stand out. */
#define ANNOUNCED_AFTER_NS (1 * NSEC_PER_SEC)

/* Once for each episode, when it is old enough to know its causes. */
static void begin(const struct episodes *episodes, struct episode *episode)
{
	AUTO_JSON json_object *record = episode_json(episode, ENDING_NONE);
	AUTO_JSON json_object *copy = proc_is_public() ? NULL : history_without_processes(record);
	char causes[768];

	episode->is_announced = true;
	episode_describe_causes(copy ?: record, causes, sizeof(causes));
	log_line("%s: %s contends with %s", episode->resource, episode->class, causes);
	if (episodes->on_begin)
		episodes->on_begin(episodes->context, record);
}

/* Once for each episode, after begin(). Frees it, and adds its record to the array. */
static void end(const struct episodes *episodes, struct episode *episode, const char *ending,
		json_object *ended)
{
	if (!episode->is_announced)
		begin(episodes, episode);
	json_object_array_add(ended, episode_json(episode, ending));
	free(episode);
}

static void set_timer(const struct episodes *episodes)
{
	sd_event_source_set_time_relative(episodes->timer, REVIEW_US);
	sd_event_source_set_enabled(episodes->timer, SD_EVENT_ONESHOT);
}

static struct episode *find(const struct episodes *episodes, const char *resource,
			    const struct sufferer *sufferer)
{
	for (size_t i = 0; i < episodes->count; i++) {
		struct episode *episode = episodes->items[i];

		if (strcmp(episode->resource, resource) == 0 &&
		    strcmp(episode->class, sufferer->class) == 0 &&
		    strcmp(episode->host, sufferer->host) == 0)
			return episode;
	}
	return NULL;
}

static void note(struct episodes *episodes, const struct resource *resource,
		 const struct snapshot *snapshot, const struct sufferer *sufferer)
{
	struct episode *episode = find(episodes, snapshot->settings->name, sufferer);

	if (!episode) {
		if (!episodes->count)
			set_timer(episodes);
		episode = *APPEND(episodes->items, episodes->count) =
			episode_new(snapshot, sufferer);
	}
	episode_add(episode, snapshot, sufferer);
	episode_survey(episode, resource, sufferer);
	if (!episode->is_announced &&
	    episode->surveyed_ns - episode->start_ns >= ANNOUNCED_AFTER_NS)
		begin(episodes, episode);
}

static struct sufferer local_sufferer(const struct snapshot *snapshot, size_t slot,
				      enum state state)
{
	return (struct sufferer){ snapshot->config->classes[slot].name, "", slot, state };
}

/* The resource holds, but for no goal of its own gate: for another host, or by an array's limit. */
static bool find_beneficiary(const struct snapshot *snapshot, struct sufferer *sufferer)
{
	const struct common_opening *common = snapshot->common_opening;
	size_t index;

	if (common && common->iops > 0 && !governor_is_closed(snapshot->governor)) {
		*sufferer =
			(struct sufferer){ common->class, common->host, NO_SLOT, STATE_HOLDING };
		return true;
	}
	governor_state(snapshot->governor, 0, snapshot->end_ns, &index);
	if (index == NO_GOAL)
		return false;
	*sufferer = local_sufferer(
		snapshot, governor_goal(snapshot->governor, index, snapshot->end_ns).class_id,
		STATE_HOLDING);
	return true;
}

void episodes_period(struct episodes *episodes, const struct resource *resource,
		     const struct snapshot *snapshot)
{
	struct sufferer sufferer;
	bool is_noted = false;
	size_t count;

	if (snapshot->state < STATE_HOLDING)
		return;
	count = governor_goal_count(snapshot->governor);
	for (size_t i = 0; i < count;) {
		size_t slot = governor_goal(snapshot->governor, i, snapshot->end_ns).class_id;
		enum state worst = STATE_IDLE;

		for (; i < count; i++) {
			struct goal_status goal =
				governor_goal(snapshot->governor, i, snapshot->end_ns);

			if (goal.class_id != slot)
				break;
			worst = goal.state > worst ? goal.state : worst;
		}
		if (worst < STATE_HOLDING)
			continue;
		sufferer = local_sufferer(snapshot, slot, worst);
		note(episodes, resource, snapshot, &sufferer);
		is_noted = true;
	}
	if (!is_noted && find_beneficiary(snapshot, &sufferer))
		note(episodes, resource, snapshot, &sufferer);
}

void episodes_review(struct episodes *episodes, uint64_t now_ns)
{
	AUTO_JSON json_object *ended = json_object_new_array();
	json_object *ongoing;
	bool is_due = false;

	for (size_t i = episodes->count; i--;) {
		struct episode *episode = episodes->items[i];

		if (now_ns - episode->end_ns >= CALM_NS) {
			end(episodes, episode, ENDING_CALM, ended);
			episodes->items[i] = episodes->items[--episodes->count];
			is_due = true;
		} else if (episode->end_ns > episodes->saved_ns) {
			is_due |= now_ns - episodes->saved_ns >= SAVE_NS ||
				  now_ns - episode->start_ns < YOUNG_NS;
		}
	}
	if (!is_due)
		return;
	ongoing = json_object_new_array();
	for (size_t i = 0; i < episodes->count; i++) {
		AUTO_JSON json_object *record = episode_json(episodes->items[i], ENDING_NONE);

		json_push_as_text(ongoing, record);
	}
	history_writer_save(episodes->writer, ended, ongoing);
	ended = NULL; /* NOLINT(clang-analyzer-deadcode.DeadStores): it disarms AUTO_JSON */
	episodes->saved_ns = now_ns;
}

static int on_timer(sd_event_source *source, uint64_t due_us, void *context)
{
	struct episodes *episodes = context;

	(void)source, (void)due_us;
	episodes_review(episodes, clock_ns());
	if (episodes->count)
		set_timer(episodes);
	return 0;
}

int episodes_start(struct episodes *episodes, const struct instance *instance, sd_event *loop)
{
	int err = sd_event_add_time(loop, &episodes->timer, CLOCK_MONOTONIC, UINT64_MAX,
				    TIMER_ACCURACY_US, on_timer, episodes);

	if (err < 0)
		return fail(err, "cannot make a timer: %s", strerror(-err));
	return history_writer_start(&episodes->writer, instance);
}

void episodes_stop(struct episodes *episodes)
{
	if (episodes->count) {
		json_object *ended = json_object_new_array();

		while (episodes->count)
			end(episodes, episodes->items[--episodes->count], ENDING_STOP, ended);
		history_writer_save(episodes->writer, ended, json_object_new_array());
	}
	history_writer_stop(episodes->writer);
	sd_event_source_disable_unref(episodes->timer);
	free(episodes->items);
	*episodes = (struct episodes){};
}
