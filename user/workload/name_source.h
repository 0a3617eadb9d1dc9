/* Keeps the names of guests current from one place on this host, on a thread of its own. */
#pragma once

#include "base/background.h"
#include "workload/guest_names.h"

#define NAME_SOURCE_ERROR_BYTES 256

struct name_source {
	/*
	 * Publishes the names at each change, for as long as it can. It returns with a failure, or
	 * when the thread is interrupted.
	 */
	int (*follow)(struct name_source *source, const char *path);
	int news_fd; /* an eventfd, which gets a count at each change */
	struct background thread;

	pthread_mutex_t lock; /* for the rest */
	char *path;	      /* NULL while it is switched off */
	struct guest_names names;
	char error[NAME_SOURCE_ERROR_BYTES];
};

struct name_source *name_source_open(int (*follow)(struct name_source *source, const char *path),
				     int news_fd);
void name_source_close(struct name_source *source);

/* NULL switches it off. It never waits. */
int name_source_point(struct name_source *source, const char *path);

/* The last that were known, even while the source fails. */
void name_source_add_names(struct name_source *source, struct guest_names *names);

/* A malloc'd, printable text, which is empty while all is well. */
char *name_source_error(struct name_source *source);

/* For follow(). It takes the names over. */
void name_source_publish(struct name_source *source, struct guest_names *names);
