/* Where a resource is: its devices, and its part on the network. */
#pragma once

#include "device/storage.h"

/* Where a resource's device was found. Empty if it is gone. */
struct place {
	struct storage storage;
	char *mark; /* see storage_mark() */
};

struct network_role {
	bool is_client; /* the storage is another host's */
	bool is_exported;
	bool names_initiators;
	bool prefers_packets;
};

static inline bool place_is_gone(const struct place *place)
{
	return !place->storage.count && !place->storage.nfs_server.port;
}

static inline bool role_is_networked(const struct network_role *role)
{
	return role->is_exported || role->is_client || role->names_initiators;
}
