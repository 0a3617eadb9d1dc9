/* Adds a class for each annotated pod to a configuration. */
#pragma once

#include "config/config.h"
#include "kubernetes/object.h"

struct pod_survey {
	const struct objects *pods;
	const struct objects *namespaces; /* with the label */
	const struct config *previous;	  /* a class keeps the id that it has there */
	size_t max_class_count;		  /* of the whole configuration */

	/* For each pod that has annotations. The complaint is empty if all of them count. */
	void (*on_pod)(void *context, const struct object *pod, const char *complaint);
	void *context;
};

/* The configuration must have no pod's class yet. Returns how many it gets. */
size_t pod_classes_add(struct config *config, const struct pod_survey *survey);

/* It changes whenever the classes or the complaints may. */
uint64_t pod_classes_digest(const struct objects *pods, const struct objects *namespaces);

/* The pod whose annotations have made the class, or NULL. */
const struct object *pod_of_class(const struct objects *pods, const struct class_config *class);
