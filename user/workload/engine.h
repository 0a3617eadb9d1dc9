/* Learns containers' names from the socket of Docker, or from Podman's, which speaks its API. */
#pragma once

#include "base/json_stream.h"
#include "workload/name_source.h"

#define DOCKER_SOCKET "/run/docker.sock"
#define PODMAN_SOCKET "/run/podman/podman.sock"

#define MAX_CONTAINERS 16384
#define MAX_CONTAINER_BYTES ((size_t)16 << 20)

int engine_follow(struct name_source *source, const char *socket_path);

/* Parses the reply to GET /containers/json, through its stream. */
struct container_list {
	struct json_stream stream;
	struct guest_names names;
	char id[CONTAINER_ID_DIGITS + 2];
	char name[MAX_CONTAINER_NAME_BYTES + 2];
};

void container_list_init(struct container_list *list);
