#include "workload/name_source.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>

#include "base/failure.h"
#include "base/memory.h"
#include "base/text.h"

/* Nothing announces that a socket or a folder has appeared. */
#define RETRY_NS (1 * NSEC_PER_SEC)

static void follow_once(void *context)
{
	struct name_source *source = context;
	AUTO_FREE char *path = NULL;
	int err;

	pthread_mutex_lock(&source->lock);
	path = source->path ? must_strdup(source->path) : NULL;
	pthread_mutex_unlock(&source->lock);
	if (!path)
		name_source_publish(source, &(struct guest_names){});
	err = path ? source->follow(source, path) : 0;
	if (err && err != -EINTR) {
		pthread_mutex_lock(&source->lock);
		text_set(source->error, sizeof(source->error), "%s", failure());
		pthread_mutex_unlock(&source->lock);
	}
	background_sleep(&source->thread, path ? RETRY_NS : FOREVER_NS, -1);
}

struct name_source *name_source_open(int (*follow)(struct name_source *source, const char *path),
				     int news_fd)
{
	struct name_source *source = must_calloc(1, sizeof(*source));

	source->follow = follow;
	source->news_fd = news_fd;
	pthread_mutex_init(&source->lock, NULL);
	return source;
}

void name_source_close(struct name_source *source)
{
	if (!source || !background_stop(&source->thread))
		return;
	guest_names_free(&source->names);
	pthread_mutex_destroy(&source->lock);
	free(source->path);
	free(source);
}

int name_source_point(struct name_source *source, const char *path)
{
	if (strcmp(source->path ?: "", path ?: "") == 0)
		return 0;
	pthread_mutex_lock(&source->lock);
	free(source->path);
	source->path = path ? must_strdup(path) : NULL;
	text_set(source->error, sizeof(source->error), "no answer yet");
	pthread_mutex_unlock(&source->lock);
	if (!background_is_started(&source->thread))
		return background_start(&source->thread, follow_once, source);
	background_interrupt(&source->thread);
	return 0;
}

void name_source_add_names(struct name_source *source, struct guest_names *names)
{
	pthread_mutex_lock(&source->lock);
	guest_names_add_all(names, &source->names);
	pthread_mutex_unlock(&source->lock);
}

char *name_source_error(struct name_source *source)
{
	char *error;

	pthread_mutex_lock(&source->lock);
	error = text_printable(source->error);
	pthread_mutex_unlock(&source->lock);
	return error;
}

void name_source_publish(struct name_source *source, struct guest_names *names)
{
	bool has_changed;

	guest_names_sort(names);
	pthread_mutex_lock(&source->lock);
	has_changed = names->digest != source->names.digest;
	guest_names_free(&source->names);
	source->names = *names;
	source->error[0] = '\0';
	pthread_mutex_unlock(&source->lock);
	*names = (struct guest_names){};
	if (has_changed)
		eventfd_write(source->news_fd, 1);
}
