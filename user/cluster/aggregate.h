/*
 * A resource as all its hosts use it together. Each host divides the same opening among the same
 * summed demands, so all come to the same shares without a further word.
 */
#pragma once

#include "allocate/allocator.h"
#include "cluster/message.h"

/* A class that only other hosts have. */
struct stranger {
	char name[MAX_NAME_BYTES + 1];
	uint64_t seen_ns;
};

/* Its classes are this host's, under their own ids, and then the strangers. */
struct aggregate {
	const struct config *local;
	size_t local_count; /* of its classes; a aggregate is made anew when there are more */
	const struct resource_config *local_settings;
	struct config config;
	struct resource_config settings;
	struct stranger strangers[MAX_SHARED_CLASSES];
	struct allocator allocator;
	struct digest digest;
	const struct class_load **class_loads; /* by class id; NULL for one that the digest lacks */
	struct class_sample *classes;
	struct sample sample;	     /* the digest's load, and this host's own latencies */
	struct limits_value *limits; /* for each class as a whole */
};

struct aggregate *aggregate_new(const struct config *config,
				const struct resource_config *settings);
void aggregate_free(struct aggregate *aggregate);

/* Makes the period's sample. */
void aggregate_observe(struct aggregate *aggregate, const struct digest *digest,
		       const struct sample *own);

/* What a governor of the whole has to know, from the gate that most of the load passes. */
struct gate_traits aggregate_traits(const struct digest *digest);

/* Sets the limits. */
void aggregate_allocate(struct aggregate *aggregate, const struct common_opening *opening);

/* What one host may use of a class's limit, given its own demand. */
double aggregate_part(const struct aggregate *aggregate, size_t class_id, struct rate limit,
		      const struct class_load *own);
