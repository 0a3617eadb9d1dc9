/* The names that people give to containers and pods, by the ids that their cgroups have. */
#pragma once

#include "config/guest.h"

struct guest_name {
	enum guest_kind kind;
	char *id;
	char *name; /* a pod's is NAMESPACE/NAME */
};

struct guest_names {
	struct guest_name *items;
	size_t count;
	uint64_t digest; /* after guest_names_sort() */
};

void guest_names_add(struct guest_names *names, enum guest_kind kind, const char *id,
		     const char *name);
void guest_names_add_pod(struct guest_names *names, const char *uid, const char *namespace,
			 const char *name);
void guest_names_add_all(struct guest_names *names, const struct guest_names *more);

void guest_names_sort(struct guest_names *names);

/* In sorted names, or NULL. Gives NULL for an id that has no name. */
const char *guest_names_find(const struct guest_names *names, enum guest_kind kind, const char *id);

void guest_names_free(struct guest_names *names);

#define AUTO_GUEST_NAMES __attribute__((cleanup(guest_names_free)))
