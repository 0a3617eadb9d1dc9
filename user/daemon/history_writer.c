#include "daemon/history_writer.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/resident.h"
#include "base/worker.h"
#include "telemetry/episode_log.h"
#include "telemetry/history_file.h"
#include "workload/proc_access.h"

/* A few megabytes. */
#define MAX_WAITING_EPISODES 512

#define LAST_WRITES_NS (2 * NSEC_PER_SEC)

struct history_writer {
	struct instance instance; /* only its state folder; the thread may outlive the real one */
	struct worker thread;
	bool has_warned; /* since the last write that worked */

	/* Nobody holds the lock during a system call that may wait. */
	pthread_mutex_t lock;
	pthread_cond_t has_news;
	json_object *ended, *ongoing; /* both NULL while there is nothing to write */
	size_t dropped_count;
	bool is_stopping;
};

static void tell_journal(json_object *records)
{
	for (size_t i = 0; i < json_object_array_length(records); i++) {
		json_object *record = json_object_array_get_idx(records, i);
		AUTO_JSON json_object *copy = mounts_show_processes("/proc/self/mounts")
						      ? NULL
						      : history_without_processes(record);

		episode_send_to_journal(copy ?: record);
	}
}

/* An episode leaves the ongoing ones only once it is among the others. */
static void write_all(struct history_writer *writer, json_object *ended, json_object *ongoing)
{
	const char *folder = writer->instance.state_folder;
	int err = instance_make_state_folder(&writer->instance);

	if (!err && json_object_array_length(ended))
		err = history_append(folder, ended);
	err = err ?: history_set_ongoing(folder, ongoing);
	if (err && !writer->has_warned)
		log_line("warning: the history lacks episodes from here on: %s", failure());
	writer->has_warned = err;
	tell_journal(ended);
}

static void record_leftovers(struct history_writer *writer)
{
	AUTO_JSON json_object *leftovers = history_leftovers(writer->instance.state_folder);
	AUTO_JSON json_object *none = json_object_new_array();

	if (json_object_array_length(leftovers))
		write_all(writer, leftovers, none);
}

static void *keep_writing(void *context)
{
	struct history_writer *writer = context;

	resident_take_stack();
	record_leftovers(writer);
	for (;;) {
		AUTO_JSON json_object *ended = NULL;
		AUTO_JSON json_object *ongoing = NULL;
		size_t dropped_count;

		pthread_mutex_lock(&writer->lock);
		while (!writer->ended && !writer->is_stopping)
			pthread_cond_wait(&writer->has_news, &writer->lock);
		ended = writer->ended;
		ongoing = writer->ongoing;
		dropped_count = writer->dropped_count;
		writer->ended = writer->ongoing = NULL;
		writer->dropped_count = 0;
		pthread_mutex_unlock(&writer->lock);
		if (!ended)
			return NULL;
		if (dropped_count)
			log_line("warning: the history lacks %zu episodes: its disk was too slow",
				 dropped_count);
		write_all(writer, ended, ongoing);
	}
}

int history_writer_start(struct history_writer **started, const struct instance *instance)
{
	struct history_writer *writer = must_calloc(1, sizeof(*writer));

	writer->instance.state_folder = must_strdup(instance->state_folder);
	pthread_mutex_init(&writer->lock, NULL);
	pthread_cond_init(&writer->has_news, NULL);
	*started = writer;
	return worker_start(&writer->thread, keep_writing, writer);
}

/* json-c's counts of references are not atomic, so the last one here is dropped under the lock. */
void history_writer_save(struct history_writer *writer, json_object *ended, json_object *ongoing)
{
	pthread_mutex_lock(&writer->lock);
	for (size_t i = 0; writer->ended && i < json_object_array_length(ended); i++) {
		if (json_object_array_length(writer->ended) < MAX_WAITING_EPISODES)
			json_object_array_add(writer->ended,
					      json_object_get(json_object_array_get_idx(ended, i)));
		else
			writer->dropped_count++;
	}
	if (writer->ended)
		json_object_put(ended);
	else
		writer->ended = ended;
	json_object_put(writer->ongoing);
	writer->ongoing = ongoing;
	pthread_cond_signal(&writer->has_news);
	pthread_mutex_unlock(&writer->lock);
}

void history_writer_stop(struct history_writer *writer)
{
	if (!writer)
		return;
	pthread_mutex_lock(&writer->lock);
	writer->is_stopping = true;
	pthread_cond_signal(&writer->has_news);
	pthread_mutex_unlock(&writer->lock);
	if (!worker_wait_for(&writer->thread, LAST_WRITES_NS)) {
		log_line("warning: the history lacks its last episodes: its disk is stalled");
		return;
	}
	free(writer->instance.state_folder);
	free(writer);
}
