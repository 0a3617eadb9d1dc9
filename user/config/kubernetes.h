/* The section [kubernetes], and the names that Kubernetes allows. */
#pragma once

#include "base/base.h"

#define MAX_NAMESPACE_BYTES 63
#define MAX_OBJECT_NAME_BYTES 253

enum kubernetes_key {
	KUBERNETES_SERVER,
	KUBERNETES_NODE,
	KUBERNETES_TOKEN_FILE,
	KUBERNETES_CA_FILE,
	KUBERNETES_MIN_LATENCY,
	KUBERNETES_KEYS,
};

#define KUBERNETES_TEXT_KEYS KUBERNETES_MIN_LATENCY

struct kubernetes_config {
	unsigned int line;		    /* 0 without the section */
	char *values[KUBERNETES_TEXT_KEYS]; /* NULL when not set */
	uint64_t min_latency_ns;	    /* 0 when not set; see kubernetes_min_latency_ns() */
};

/* NULL past the last key. */
const char *kubernetes_key_name(size_t key);

int kubernetes_set(struct kubernetes_config *config, enum kubernetes_key key, const char *value);

/* The tightest goal that a pod may ask for. */
uint64_t kubernetes_min_latency_ns(const struct kubernetes_config *config);

/* A copy in which a pod's environment supplies what is not set. Free it after a failure too. */
int kubernetes_config_complete(struct kubernetes_config *whole,
			       const struct kubernetes_config *config);

void kubernetes_config_copy(struct kubernetes_config *copy, const struct kubernetes_config *config);
bool kubernetes_same_connection(const struct kubernetes_config *a,
				const struct kubernetes_config *b);
void kubernetes_config_free(struct kubernetes_config *config);

#define AUTO_KUBERNETES_CONFIG __attribute__((cleanup(kubernetes_config_free)))

/* Of a node, a pod or a namespace. Such a name needs no quoting in a URL, and is no glob. */
bool is_object_name(const char *name, size_t max_bytes);
