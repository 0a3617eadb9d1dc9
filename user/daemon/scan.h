/*
 * Finds the storage connections of the daemon's resources, and attaches to their interfaces. It
 * reads files and runs tgtadm, so it belongs on a worker.
 */
#pragma once

#include "gate/interface.h"
#include "measure/session_probe.h"
#include "resource/resource.h"

struct finding {
	struct session session;
	struct session_facts known;
	uint32_t ifindex;
	enum handling handling;
};

struct findings {
	struct finding *items;
	size_t count;
};

struct scan {
	/* Of the resources, only what never changes is read. */
	struct resource_list resources;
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
	struct session_probe session_probe;
	struct connection_key *asked;
	size_t asked_count;
	uint64_t digest; /* of the sockets and session facts */
	uint64_t scanned_ns;
};

void scan_run(struct scan *scan);

/* The index of the resource that holds an export's volume, or resource_count. */
size_t scan_resource_of(const struct scan *scan, const struct export *export,
			const struct volume *volume);

/* Puts the interfaces back. */
int scan_free(struct scan *scan);
