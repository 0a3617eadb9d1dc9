/*
 * Finds the storage connections of the daemon's resources, and attaches to their interfaces. It
 * reads files and runs tgtadm, so it belongs on a worker.
 */
#pragma once

#include "daemon/resource.h"
#include "gate/interface.h"
#include "measure/witness.h"

struct finding {
	struct session session;
	struct testimony known;
	uint32_t ifindex;
	enum handling handling;
};

struct findings {
	struct finding *items;
	size_t count;
};

struct survey {
	/* Of the resources, only what never changes is read. */
	const struct resource *resources;
	size_t resource_count;
	struct programs programs;
	bool always_paces;	  /* even for resources that only observe */
	unsigned int rescans_due; /* even if no socket has changed */

	struct exports exports;
	struct findings findings;
	bool is_news;		   /* the last run made new findings */
	char interface_error[256]; /* why some connections are only measured */
	char error[256];	   /* why none can be followed */

	struct journal journal;
	struct interface *
		interfaces; /* they stay attached, because each change drops what is queued */
	size_t interface_count;
	struct witness witness;
	struct connection_key *asked;
	size_t asked_count;
	uint64_t digest; /* of the sockets and testimonies */
	uint64_t scanned_ns;
};

void survey_run(struct survey *survey);

/* The index of the resource that holds an export's volume, or resource_count. */
size_t survey_resource_of(const struct survey *survey, const struct export *export,
			  const struct volume *volume);

/* Puts the interfaces back. */
int survey_free(struct survey *survey);
