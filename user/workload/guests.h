/* Recognises a container, a pod or a machine by the name that its manager gives its cgroup. */
#pragma once

#include "config/guest.h"

/* libvirt cuts "DRIVER-NUMBER-NAME" off at the length of a host name. */
#define MAX_MACHINE_BYTES 64

struct guest {
	/* Empty where it is not of that kind. containerd may name a pod and a container at once. */
	char ids[GUEST_KINDS][CONTAINER_ID_DIGITS + 1];
	size_t name_room_bytes; /* what a machine's driver and number leave for its name */
};

/* name is the last part of a cgroup's path. False if it is no guest's. */
bool guest_recognise(const char *name, struct guest *guest);

/* wanted is the part of a canonical pattern after its colon. */
bool guest_matches(const struct guest *guest, enum guest_kind kind, const char *wanted);
