/*
 * The hooks that time commits. They take long to attach and cost every write() a little, so they
 * are a BPF object of their own, which is loaded when it is first needed.
 */
#pragma once

#include <stdatomic.h>

#include "base/worker.h"
#include "maps.h"

#define MAX_COMMIT_LINKS 24

struct block_bpf;

struct commit_hooks {
	const struct block_bpf *block;	     /* whose maps they use */
	struct commit_bpf *_Atomic skeleton; /* NULL until it is loaded */
	bool was_started;
	bool was_extended;
	struct worker worker;

	/* While the worker is busy, it alone may use these. */
	struct bpf_link *links[MAX_COMMIT_LINKS];
	size_t link_count;
	unsigned int chosen;  /* a bit for each hook whose function is there */
	unsigned int working; /* and for each that is attached, or waits until it is needed */
};

/* Attaches what this kernel allows, which may be nothing, and waits for that. Set `block` first. */
void commit_hooks_start(struct commit_hooks *hooks);
void commit_hooks_stop(struct commit_hooks *hooks);

/* Attaches in the background what BPF has asked for. Returns whether news of theirs was lost. */
bool commit_hooks_tend(struct commit_hooks *hooks);

/* After class ids have changed their meaning. */
void commit_hooks_renumber(const struct commit_hooks *hooks);

/* When the oldest commit under way began that the search asks for. */
uint64_t commit_hooks_search(const struct commit_hooks *hooks, struct flight_search search);

/* Lists the kinds that are not timed, as in "msync, aio's fsync". False if there is none. */
bool commit_hooks_list_gaps(const struct commit_hooks *hooks, char *text, size_t size);

/* Logs those, if there are any. */
void commit_hooks_warn(const struct commit_hooks *hooks);
