/* The inside of a link, for the files that make it up. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/worker.h"
#include "cluster/link.h"
#include "cluster/topic.h"

struct link {
	atomic_uint references; /* the owner's, the keeper's and each subscription's */
	struct worker keeper;

	/* It guards the rest, and is never held over a call to libnats. */
	pthread_mutex_t lock;
	pthread_cond_t posted;	/* the pump waits on this */
	pthread_cond_t changed; /* and the keeper on this */
	struct cluster_config cluster;
	struct author self;
	struct topic **topics; /* by name */
	size_t topic_count;
	uint64_t generation; /* of the three above; a session ends when it changes */
	bool is_closing;
	struct link_health health;
	char server[128]; /* the last one tried, without secrets */
	char error[256];  /* empty if all is well */
};

/* Connects, and connects again, until the link closes. It releases one reference. */
void *link_keep(void *link);

void link_release(struct link *link);

/* These need the lock. A topic may go once that is given up. */
struct topic *link_topic(const struct link *link, const char *resource);
void link_wait(struct link *link, pthread_cond_t *condition, uint64_t until_ns);

static inline struct link *link_lock(struct link *link)
{
	pthread_mutex_lock(&link->lock);
	return link;
}

static inline void link_unlock(struct link *const *link)
{
	pthread_mutex_unlock(&(*link)->lock);
}

/* Holds the lock to the end of the block. */
#define LOCK(which)                                                                                \
	struct link *const locked __attribute__((cleanup(link_unlock), unused)) = link_lock(which)
