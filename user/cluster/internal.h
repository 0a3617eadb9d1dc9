/* The inside of a transport, for the files that make it up. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/worker.h"
#include "cluster/topic.h"

struct transport {
	atomic_uint references; /* the owner's, the reconnector's and each subscription's */
	struct worker reconnector;

	/* It guards the rest, and is never held over a call to libnats. */
	pthread_mutex_t lock;
	pthread_cond_t posted;	/* the pump waits on this */
	pthread_cond_t changed; /* and the reconnector on this */
	struct cluster_config cluster;
	struct author self;
	struct topic **topics; /* by name */
	size_t topic_count;
	uint64_t generation; /* of the three above; a subscriber ends when it changes */
	bool is_closing;
	struct transport_health health;
	char server[128]; /* the last one tried, without secrets */
	char error[256];  /* empty if all is well */
};

struct author transport_author(struct transport *transport);
void transport_release(struct transport *transport);
void topics_free(struct topic **topics, size_t count);

/* Sets what `status` says is wrong, and logs it if it is new. Empty for nothing. */
void transport_complain(struct transport *transport, const char *error);

/* These need the lock. A topic may go once that is given up. */
struct topic *transport_topic(const struct transport *transport, const char *resource);
void transport_wait(struct transport *transport, pthread_cond_t *condition, uint64_t until_ns);

static inline struct transport *transport_lock(struct transport *transport)
{
	pthread_mutex_lock(&transport->lock);
	return transport;
}

static inline void transport_unlock(struct transport *const *transport)
{
	pthread_mutex_unlock(&(*transport)->lock);
}

/* Holds the lock to the end of the block. */
#define LOCK(which)                                                                                \
	struct transport *const locked __attribute__((cleanup(transport_unlock), unused)) =        \
		transport_lock(which)
